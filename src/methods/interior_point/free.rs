//! Eliminates the free variables, once, so that their equations c + Fᵀγ = 0 hold at every iterate.
//!
//! Each independent column of F gets a basic constraint. The steps in γ are then N w, where N fills in the basic entries so
//! that FᵀN = 0.

use super::program::Program;
use super::tile::Real;
use crate::linalg::Echelon;
use crate::run::{Monitor, Step};

/// What elimination leaves of a number counts as zero below this fraction of the terms that it came from.
const CANCELLED: f64 = 1e-12;

pub struct Elimination<T> {
    echelon: Echelon<T>,
    /// For each variable. The others stay zero.
    pub is_independent: Vec<bool>,
    /// A u with Fu = 0 and cᵀu < 0, which leaves the dual no feasible point.
    pub ray: Option<Vec<T>>,
}

impl<T: Real> Elimination<T> {
    pub fn new(program: &Program<T>, monitor: &Monitor) -> Step<Self> {
        let rows = program.free.iter().flat_map(|column| &column.entries).map(|entry| entry.0);
        let echelon = Echelon::new(program.norms.iter().map(|norm| norm.recip()).collect(), rows, CANCELLED);
        let mut own = Self { echelon, is_independent: vec![false; program.free.len()], ray: None };
        for (variable, column) in program.free.iter().enumerate() {
            monitor.check()?;
            let dependent = own.echelon.push(&column.entries, column.cost);
            own.is_independent[variable] = dependent.is_none();
            if let Some((slope, column)) =
                dependent.and_then(|own| Some((own.mismatch?, own))).filter(|_| own.ray.is_none())
            {
                let mut ray = own.spread(own.echelon.combination(&column));
                ray[variable] = T::from(-1.0);
                own.ray = Some(ray.into_iter().map(|value| value / slope).collect());
            }
        }
        Ok(own)
    }

    /// All the variables, from the independent ones.
    fn spread(&self, independent: Vec<T>) -> Vec<T> {
        let mut values = independent.into_iter();
        self.is_independent.iter().map(|&is| is.then(|| values.next()).flatten().unwrap_or(T::ZERO)).collect()
    }

    pub fn basic_rows(&self) -> impl Iterator<Item = usize> {
        self.echelon.basic_rows()
    }

    /// Sets the basic entries of a step so that Fᵀγ stays as it is: w ← N w.
    pub fn complete_step(&self, step: &mut [T]) {
        self.echelon.complete(step, 0.0);
    }

    /// Sets the basic multipliers so that c + Fᵀγ = 0.
    pub fn complete(&self, gamma: &mut [T]) {
        self.echelon.complete(gamma, 1.0);
    }

    /// Takes from a residual the Fu that leaves its basic entries zero: r ← Nᵀr.
    pub fn reduce(&self, residual: &mut [T]) {
        self.echelon.reduce(residual);
    }

    /// The same, and returns that u.
    pub fn absorb(&self, residual: &mut [T]) -> Vec<T> {
        self.spread(self.echelon.back_substitute(self.echelon.reduce(residual)))
    }
}
