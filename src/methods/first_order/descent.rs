//! What the first-order stage asks of a way to descend.

use crate::Result;
use crate::certificate::Errors;
use crate::linalg::{Random, Shape, Tall};
use crate::run::Step;

/// The state after some steps, from sums on the back end.
#[derive(Default)]
pub struct Estimate {
    pub objective: f64,
    pub errors: Errors,
    /// With enough columns, A(γ) would by now have no eigenvalue below minus this.
    pub expected: f64,
    /// About ‖A(γ)‖.
    pub size: f64,
    /// The negative eigenvalue that would cost a relative gap of 1.
    pub eigenvalue_per_error: f64,
    /// It is time to see whether X needs more columns.
    pub is_worth_a_look: bool,
    /// It does, whatever the eigenvalues.
    pub is_too_narrow: bool,
    pub is_stalled: bool,
}

pub trait Descent {
    /// Takes as many steps as suit one look from the host.
    fn advance(&mut self) -> Step<Estimate>;

    /// Frees what the next steps can make again, since the host is about to need the memory.
    fn release_room(&mut self) {}

    fn width(&self) -> usize;

    /// The least width to go to, once the first has proved too small.
    fn least_useful_width(&self) -> usize;

    /// The error below which a point is a good start for another method.
    fn useful_error(&self) -> f64;

    /// The least Ritz value of A(γ) after this many Lanczos steps.
    fn lowest_eigenvalue(&mut self, steps: usize, random: &mut Random) -> Step<f64>;

    /// The shape nearest to this one that it can take, if that is larger than X's.
    fn wider(&self, shape: Shape) -> Option<Shape>;

    fn widen(&mut self, shape: &Shape, random: &mut Random);

    /// Downloads X, in the QMP's variables.
    fn x(&self) -> Result<Tall>;

    /// γ for that X, which may have lost some faint columns, and is put back on the manifold if there is one.
    fn multipliers(&self, x: &mut Tall) -> Result<Vec<f64>>;
}
