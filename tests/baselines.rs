//! The benchmarks' comparators converge on a small problem of each of the paper's families.

#[path = "../benches/baselines/mod.rs"]
mod baselines;

use baselines::sketchy_cgal::{self, Sketch};
use baselines::{Watcher, cssdp};
use certsdp::generate::{DistanceQmp, PhaseRetrieval, Planted};
use certsdp::internals::{Monitor, Step};

fn distance_qmp() -> Planted {
    let mut family = DistanceQmp::new(30);
    (family.k, family.m, family.mu) = (3, 4, 0.3);
    family.generate().unwrap()
}

fn phase_retrieval() -> Planted {
    PhaseRetrieval::new(12).generate().unwrap()
}

/// The last ‖X − X*‖²/‖X*‖² is within `bound`, and the first was not near it.
fn assert_converges(planted: &Planted, bound: f64, solve: impl FnOnce(Watcher<'_>) -> Step<()>) {
    let mut errors = Vec::new();
    solve(&mut |x| errors.push((x - &planted.x).norm_squared() / planted.x.norm_squared())).unwrap();
    let (first, last) = (errors[0], errors[errors.len() - 1]);
    assert!(last <= bound && first > 100.0 * bound, "the error went from {first:e} to {last:e}");
}

fn check_cssdp(planted: &Planted, bound: f64) {
    assert_converges(planted, bound, |watch| cssdp::solve(&planted.qmp, 16_384, &Monitor::default(), watch));
}

fn check_sketchy_cgal(planted: &Planted, sketch: Sketch, bound: f64) {
    let trace = 2.0 * (planted.x.norm_squared() + planted.qmp.k() as f64);
    assert_converges(planted, bound, |watch| {
        sketchy_cgal::solve(&planted.qmp, sketch, trace, 10_000, &Monitor::default(), watch)
    });
}

#[test]
fn cssdp_converges_on_a_distance_qmp() {
    check_cssdp(&distance_qmp(), 1e-3);
}

#[test]
fn cssdp_converges_on_phase_retrieval() {
    check_cssdp(&phase_retrieval(), 1e-3);
}

#[test]
fn sketchy_cgal_converges_on_a_distance_qmp() {
    check_sketchy_cgal(&distance_qmp(), Sketch::TopRight, 1e-3);
}

#[test]
fn sketchy_cgal_converges_on_phase_retrieval() {
    check_sketchy_cgal(&phase_retrieval(), Sketch::Nystrom, 1e-3);
}
