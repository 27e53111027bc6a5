//! Noisy matrix completion: the least nuclear norm plus a weight times the squared errors on the entries that were seen.
//!
//! The matrix is the upper right block of Y, and half the trace of Y bounds its nuclear norm.

use certsdp::nalgebra::DMatrix;
use certsdp::{Block, BlockValue, LinearForm, Loss, Sdp, Solver, Status};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

fn main() -> certsdp::Result<()> {
    let (n, rank, mut random) = (200, 2, Xoshiro256PlusPlus::seed_from_u64(0));
    let mut uniform = || random.random_range(-1.0..1.0);
    let [left, right] = [(); 2].map(|()| DMatrix::from_fn(n, rank, |_, _| uniform()));
    let truth = left * right.transpose();

    // A quarter of the entries are seen, with errors of up to 0.05.
    let mut residuals = Vec::new();
    for (row, col) in (0..n * n).map(|at| (at / n, at % n)) {
        if uniform() > 0.5 {
            residuals.push((LinearForm::new().entry(0, row, n + col, 1.0), truth[(row, col)] + 0.05 * uniform()));
        }
    }
    let half_trace = (0..2 * n).fold(LinearForm::new(), |form, at| form.entry(0, at, at, 0.5));
    let sdp =
        Sdp::builder(&[Block::Matrix(2 * n)]).minimise(half_trace).penalise(Loss::Squares(1.0), residuals).build()?;
    let solution = Solver::default().solve(&sdp.clone().into())?;

    let BlockValue::Matrix { factor, .. } = &sdp.by_block(&solution.point)?[0] else { unreachable!() };
    let error = (factor.rows(0, n) * factor.rows(n, n).transpose() - &truth).norm() / truth.norm();
    println!("{}: rank {}, relative error {error:.1e}", solution.status, factor.ncols());
    assert!(solution.status == Status::Optimal && factor.ncols() == rank && error < 0.1);
    Ok(())
}
