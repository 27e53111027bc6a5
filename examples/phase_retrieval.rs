//! Complex phase retrieval by PhaseLift: the Hermitian Y of least trace with g*Yg = |g*z|² for each measurement g.
//!
//! With enough measurements it is zz*, which gives z up to a phase. Each constraint stores only its g.

use certsdp::nalgebra::{Complex, DVector};
use certsdp::sprs::CsVec;
use certsdp::{Block, BlockValue, LinearForm, Sdp, Solver, Status};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

fn main() -> certsdp::Result<()> {
    let (n, mut random) = (32, Xoshiro256PlusPlus::seed_from_u64(0));
    let mut draw =
        || DVector::from_fn(n, |_, _| Complex::new(random.random_range(-1.0..1.0), random.random_range(-1.0..1.0)));
    let signal: DVector<Complex<f64>> = draw();

    let trace = (0..n).fold(LinearForm::new(), |form, at| form.entry(0, at, at, 1.0));
    let mut builder = Sdp::builder(&[Block::Hermitian(n)]).minimise(trace);
    for g in (0..8 * n).map(|_| draw()) {
        let form = LinearForm::new().complex_rank_one(0, 1.0, &CsVec::new(n, (0..n).collect(), g.as_slice().to_vec()));
        builder = builder.equal(form, g.dotc(&signal).norm_sqr());
    }
    let sdp = builder.build()?;
    let solution = Solver::default().solve(&sdp.clone().into())?;

    let BlockValue::Hermitian { factor, .. } = &sdp.by_block(&solution.point)?[0] else { unreachable!() };
    let error = (factor * factor.adjoint() - &signal * signal.adjoint()).norm() / signal.norm_squared();
    println!("{}: rank {}, relative error {error:.1e}", solution.status, factor.ncols());
    assert!(solution.status == Status::Optimal && factor.ncols() == 1 && error < 1e-6);
    Ok(())
}
