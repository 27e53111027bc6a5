//! The factored Schur matrix, dense or sparse. Redundant rows and degeneracy make it singular, so it is damped, and serves
//! as a preconditioner.

mod dense;
mod fronts;
mod sparse;

pub use sparse::Sparsity;

use super::DEFAULTS;
use super::free::Elimination;
use super::newton::Linearisation;
use super::program::Program;
use super::schur::{Element, Schur};
use super::tile::Real;
use crate::run::Step;

/// A factorisation of M on the steps that keep Fᵀγ as it is.
trait Factorisation<T> {
    /// From the halves of its elements, with its diagonal larger by this fraction. False if that is not definite.
    fn factor(&mut self, half: &[T], damping: f64, at: &Linearisation<T>) -> Step<bool>;

    /// Replaces a reduced residual r by a step that has NᵀMN w = r. Its basic entries may be anything.
    fn solve(&self, residual: &mut [T]);
}

pub struct SchurSystem<T> {
    schur: Schur,
    half: Vec<T>,
    factorisation: Box<dyn Factorisation<T>>,
    damping: f64,
}

impl<T: Real> SchurSystem<T> {
    /// It is dense if it has no sparsity. It sets the program's slots.
    pub fn new(program: &mut Program<T>, free: &Elimination<T>, sparsity: Option<&Sparsity>) -> Self {
        let (elements, factorisation): (_, Box<dyn Factorisation<T>>) = match sparsity {
            Some(sparsity) => (sparsity.number(program), Box::new(sparse::Sparse::new(sparsity, program, free))),
            None => {
                let whole = Element { blocks: 0..program.blocks.len(), order: program.m() };
                (vec![whole], Box::new(dense::Dense::new(program.m(), free)))
            }
        };
        let schur = Schur::new(program, elements);
        Self { half: vec![T::ZERO; schur.size()], schur, factorisation, damping: DEFAULTS.least_damping * T::EPSILON }
    }

    /// Forgets the damping that earlier iterates needed.
    pub fn reset(&mut self) {
        self.damping = DEFAULTS.least_damping * T::EPSILON;
    }

    /// Forms and factors the matrix. False if no damping makes it positive definite.
    pub fn factor(&mut self, at: &Linearisation<T>) -> Step<bool> {
        self.schur.form(&mut self.half, at.program, [at.y, at.inverse], at.monitor)?;
        while self.damping <= DEFAULTS.most_damping {
            if self.factorisation.factor(&self.half, self.damping, at)? {
                return Ok(true);
            }
            self.damping *= DEFAULTS.damping_growth;
        }
        Ok(false)
    }

    /// About N (NᵀMN)⁻¹ times a reduced residual.
    pub fn precondition(&self, free: &Elimination<T>, residual: &[T]) -> Vec<T> {
        let mut step = residual.to_vec();
        self.factorisation.solve(&mut step);
        free.complete_step(&mut step);
        step
    }
}
