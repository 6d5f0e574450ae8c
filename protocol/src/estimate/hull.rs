//! The lower convex hull of a series of points, over a sliding window.

use std::collections::VecDeque;

/// A sample: `y` at time `x`, both in seconds from an origin that the caller keeps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Point {
    pub x: f64,
    pub y: f64,
}

/// The window slides in this many steps. Each keeps its own hull, because points that an old
/// vertex hides matter again once it has expired.
const SEGMENTS: f64 = 8.0;

/// In seconds.
const SHORTEST_SEGMENT: f64 = 0.5;

/// The most vertices that a segment keeps; random samples give about ten.
const MAX_VERTICES: usize = 24;

/// Of all samples in a window, those that can touch a line which has every sample above it.
#[derive(Clone, Debug, Default)]
pub(super) struct Hull {
    segments: VecDeque<Segment>,
}

#[derive(Clone, Debug)]
struct Segment {
    start: f64,
    vertices: Vec<Point>,
    count: f64,
    sum_x: f64,
    sum_y: f64,
}

impl Hull {
    /// Adds a sample, and forgets those that are more than about `window` seconds older.
    pub fn add(&mut self, point: Point, window: f64) {
        self.forget_before(point.x - window);
        // Early segments are short, so that there are several to compare from the start.
        let covered = self.segments.front().map_or(0.0, |first| point.x - first.start);
        let length = (covered / 4.0).max(SHORTEST_SEGMENT).min(window / SEGMENTS);
        if self.segments.back().is_none_or(|last| point.x - last.start > length) {
            let vertices = Vec::new();
            self.segments.push_back(Segment {
                start: point.x,
                vertices,
                count: 0.0,
                sum_x: 0.0,
                sum_y: 0.0,
            });
        }
        let Some(segment) = self.segments.back_mut() else { return };
        segment.count += 1.0;
        segment.sum_x += point.x;
        segment.sum_y += point.y;
        if segment.vertices.last().is_none_or(|last| last.x <= point.x) {
            push_vertex(&mut segment.vertices, point);
        } else {
            segment.vertices.push(point);
            segment.vertices = lower_hull(std::mem::take(&mut segment.vertices));
        }
        if segment.vertices.len() > MAX_VERTICES {
            segment.vertices.remove(1);
        }
    }

    pub fn forget_before(&mut self, x: f64) {
        while self.segments.front().is_some_and(|first| first.start < x) {
            self.segments.pop_front();
        }
    }

    /// The number of samples in the window.
    pub fn count(&self) -> f64 {
        self.segments.iter().map(|segment| segment.count).sum()
    }

    /// The mean of the samples in the window.
    pub fn mean(&self) -> Point {
        let count = self.count().max(1.0);
        let (x, y) = self.segments.iter().fold((0.0, 0.0), |(x, y), s| (x + s.sum_x, y + s.sum_y));
        Point { x: x / count, y: y / count }
    }

    /// The distance above the line through `on` with that slope in which one sample falls,
    /// times the number of samples. It grows when few are fast, and when the true line bends.
    pub fn thinness(&self, on: Point, slope: f64) -> f64 {
        let clearance = |s: &Segment| s.count * (support(&s.vertices, slope, on.x) - on.y);
        // The line was laid through the lowest samples of two segments.
        let free = self.segments.len().saturating_sub(2).max(1);
        self.segments.iter().map(clearance).sum::<f64>() / free as f64
    }

    /// The hull of the whole window, from left to right.
    pub fn vertices(&self) -> Vec<Point> {
        lower_hull(self.segments.iter().flat_map(|segment| &segment.vertices).copied().collect())
    }
}

/// The height at `x` of the highest line with that slope which has no vertex below it.
pub(super) fn support(vertices: &[Point], slope: f64, x: f64) -> f64 {
    let heights = vertices.iter().map(|point| point.y - slope * (point.x - x));
    // `f64::min` minds NaNs, which makes this inner loop several times slower.
    heights.fold(f64::INFINITY, |least, height| if height < least { height } else { least })
}

fn lower_hull(mut points: Vec<Point>) -> Vec<Point> {
    points.sort_by(|a, b| a.x.total_cmp(&b.x));
    let mut hull = Vec::with_capacity(points.len());
    points.into_iter().for_each(|point| push_vertex(&mut hull, point));
    hull
}

/// One step of Andrew's monotone chain.
fn push_vertex(hull: &mut Vec<Point>, point: Point) {
    match hull.last() {
        Some(last) if last.x == point.x && last.y <= point.y => return,
        Some(last) if last.x == point.x => drop(hull.pop()),
        _ => {}
    }
    while let [.., a, b] = hull[..]
        && (b.y - a.y) * (point.x - a.x) >= (point.y - a.y) * (b.x - a.x)
    {
        hull.pop();
    }
    hull.push(point);
}
