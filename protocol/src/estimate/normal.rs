//! The normal equations of a least-squares fit of offset, slope and delay.

/// What is known of each before any sample, in samples' worth. The delay is known about as well
/// as one sample shows it, which keeps it apart from the offset when all samples go one way.
const PRIOR: [f64; 3] = [1e-9, 1e-9, 1.0];

#[derive(Clone, Copy, Debug)]
pub(super) struct Normal {
    /// The sums of products of the rows' entries: 00, 01, 02, 11, 12 and 22.
    products: [f64; 6],
    sums: [f64; 3],
}

impl Normal {
    pub fn new() -> Self {
        Self { products: [PRIOR[0], 0.0, 0.0, PRIOR[1], 0.0, PRIOR[2]], sums: [0.0; 3] }
    }

    pub fn add(&mut self, [a, b, c]: [f64; 3], value: f64) {
        let products = [a * a, a * b, a * c, b * b, b * c, c * c];
        self.products.iter_mut().zip(products).for_each(|(sum, product)| *sum += product);
        self.sums.iter_mut().zip([a, b, c]).for_each(|(sum, entry)| *sum += entry * value);
    }

    /// Multiplies the weight of every sample so far.
    pub fn fade(&mut self, factor: f64) {
        let prior = Self::new().products;
        self.products = std::array::from_fn(|i| prior[i] + (self.products[i] - prior[i]) * factor);
        self.scale(factor);
    }

    /// Multiplies every value so far.
    pub fn scale(&mut self, factor: f64) {
        self.sums = self.sums.map(|sum| sum * factor);
    }

    pub fn solve(&self) -> [f64; 3] {
        self.inverse_times(self.sums)
    }

    /// The variance of the fit at `row`, in variances of one sample.
    pub fn leverage(&self, row: [f64; 3]) -> f64 {
        self.inverse_times(row).into_iter().zip(row).map(|(a, b)| a * b).sum::<f64>().abs()
    }

    fn inverse_times(&self, [x, y, z]: [f64; 3]) -> [f64; 3] {
        let [a, b, c, d, e, f] = self.products;
        let (aa, ab, ac) = (d * f - e * e, c * e - b * f, b * e - c * d);
        let (bb, bc, cc) = (a * f - c * c, b * c - a * e, a * d - b * b);
        let determinant = a * aa + b * ab + c * ac;
        [aa * x + ab * y + ac * z, ab * x + bb * y + bc * z, ac * x + bc * y + cc * z]
            .map(|it| it / determinant)
    }
}
