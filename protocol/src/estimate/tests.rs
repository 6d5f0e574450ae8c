//! The likelihood fit, on delays like those of real hosts and paths.

use rand::{Rng, SeedableRng};

use super::*;
use crate::random::Generator;

const SEEDS: u64 = 12;
const PER_SECOND: f64 = 10.0;
const SLOPE: f64 = 30e-6;

/// Two modes, a tail, and a few flukes that beat all the rest.
fn delay(rng: &mut Generator) -> f64 {
    match rng.random_range(0..100) {
        0..2 => rng.random_range(0.0..500e-6),
        2..10 => rng.random_range(600e-6..20e-3),
        10..55 => rng.random_range(600e-6..660e-6),
        _ => rng.random_range(1250e-6..1310e-6),
    }
}

/// Feeds `seconds` of samples, each `off` from the line. Gives the last fit, or when it lurched.
fn run(
    delays: Delays,
    seed: u64,
    seconds: f64,
    off: impl Fn(f64, Path, &mut Generator) -> f64,
) -> Result<Likeliest, f64> {
    let (rng, mut fit, mut last) =
        (&mut Generator::seed_from_u64(seed), LikelihoodFit::new(delays), None);
    for index in 0..=(seconds * PER_SECOND) as usize {
        let x = index as f64 / PER_SECOND;
        let path = if delays == Delays::TwoWay {
            [Path::Forward, Path::Reverse][index % 2]
        } else {
            Path::Common
        };
        if !fit.add(Point { x, y: SLOPE * x + off(x, path, rng) }, path) {
            return Err(x);
        }
        last = fit.fit(x, || {
            Some(Fit { x, y: SLOPE * x + 150e-6, slope: 0.0, sigma: 0.0, slope_sigma: 0.0 })
        });
    }
    Ok(last.unwrap())
}

fn two_way(_: f64, path: Path, rng: &mut Generator) -> f64 {
    f64::from(path as i8) * delay(rng)
}

fn mirrored(_: f64, _: Path, rng: &mut Generator) -> f64 {
    delay(rng) - delay(rng)
}

#[test]
fn like_delays_cancel_to_microseconds_within_the_stated_sigma() {
    for seed in 0..SEEDS {
        for found in [
            run(Delays::TwoWay, seed, 180.0, two_way),
            run(Delays::Mirrored, seed, 180.0, mirrored),
        ] {
            let Likeliest { fit, unlike, .. } = found.unwrap();
            // A mean would have a sigma of about 150 µs.
            assert!(
                fit.sigma < 6e-6 && (fit.y - SLOPE * fit.x).abs() < 4.0 * fit.sigma,
                "seed {seed}: {fit:?}"
            );
            assert_eq!(unlike, None, "seed {seed}");
        }
    }
}

#[test]
fn a_step_in_rate_is_noticed_within_seconds() {
    for (seed, ppm) in (0..SEEDS).flat_map(|seed| [(seed, 20.0), (seed, -200.0)]) {
        let stepped =
            |x: f64, path, rng: &mut _| two_way(x, path, rng) + ppm * 1e-6 * (x - 60.0).max(0.0);
        let noticed = run(Delays::TwoWay, seed, 90.0, stepped).unwrap_err();
        assert!((60.0..66.0).contains(&noticed), "seed {seed}, {ppm} ppm: at {noticed} s");
    }
}

#[test]
fn a_queue_in_one_direction_is_no_change_of_a_clock() {
    for seed in 0..SEEDS {
        let congested = |x: f64, path, rng: &mut Generator| {
            let queued = (60.0..75.0).contains(&x) && path == Path::Forward;
            two_way(x, path, rng) + if queued { rng.random_range(2e-3..9e-3) } else { 0.0 }
        };
        let fit = run(Delays::TwoWay, seed, 80.0, congested).unwrap().fit;
        assert!((fit.y - SLOPE * fit.x).abs() < 4.0 * fit.sigma, "seed {seed}: {fit:?}");
    }
}

#[test]
fn unlike_hosts_are_told_from_like_ones() {
    for seed in 0..SEEDS {
        let unlike = |_, _, rng: &mut Generator| delay(rng) - rng.random_range(600e-6..620e-6);
        assert!(run(Delays::Mirrored, seed, 60.0, unlike).unwrap().unlike.is_some(), "seed {seed}");
    }
}
