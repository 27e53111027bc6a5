//! Seeded random numbers, from a generator whose stream does not change between releases.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rayon::prelude::*;

use crate::backend::cpu::machine::CHUNK;

#[derive(Clone)]
pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// A seed for another stream.
    pub fn seed(&mut self) -> u64 {
        self.0.random()
    }

    /// From 0 up to 1.
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.0.random_range(0..count as u64) as usize
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    /// Independent normals, from a stream for each piece, so that threads can share them.
    pub fn fill_with_normals(&mut self, values: &mut [f64]) {
        let streams: Vec<Self> = values.chunks(CHUNK).map(|_| Self::new(self.seed())).collect();
        values.par_chunks_mut(CHUNK).zip(streams).for_each(|(piece, mut own)| piece.fill_with(|| own.normal()));
    }

    /// Uniform on the unit sphere.
    pub fn unit_vector(&mut self, len: usize) -> Vec<f64> {
        let mut values: Vec<f64> = (0..len).map(|_| self.normal()).collect();
        let norm = super::row_dot(&values, &values).sqrt();
        values.iter_mut().for_each(|value| *value /= norm);
        values
    }
}
