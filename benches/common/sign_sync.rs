//! Sign synchronisation: recover s ∈ {±1}ⁿ from noisy products sᵢsⱼ on a random graph.
//!
//! It depends on no other file here, so that a test can include it by its path.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use certsdp::internals::Random;

/// How many neighbours each node picks.
const NEIGHBOURS: usize = 40;

/// The share of the products that is flipped.
const NOISE: f64 = 0.03;

/// Maximise ⟨C, Y⟩ over Y ⪰ 0 with a unit diagonal, where Cᵢⱼ is the observed product.
pub struct SignSync {
    /// The planted s.
    pub signs: Vec<f64>,
    /// Cᵢⱼ for i < j.
    pub products: BTreeMap<(usize, usize), f64>,
}

impl SignSync {
    /// For at least two nodes. A pair that is picked twice is observed once.
    pub fn new(n: usize, seed: u64) -> Self {
        let mut random = Random::new(seed);
        let signs: Vec<f64> = (0..n).map(|_| random.normal().signum()).collect();
        let observe = |pick: usize| {
            let node = pick / NEIGHBOURS;
            let other = (node + 1 + random.below(n - 1)) % n;
            let flip = if random.uniform() < NOISE { -1.0 } else { 1.0 };
            ((node.min(other), node.max(other)), flip * signs[node] * signs[other])
        };
        let products = (0..n * NEIGHBOURS).map(observe).collect();
        Self { signs, products }
    }

    /// ⟨C, ssᵀ⟩. The noise is far below the threshold of exact recovery, so ssᵀ is the optimum.
    pub fn optimum(&self) -> f64 {
        self.products.iter().map(|(&(i, j), product)| 2.0 * product * self.signs[i] * self.signs[j]).sum()
    }

    /// Writes the problem as `.dat-s`.
    pub fn write(&self, path: &Path) -> std::io::Result<()> {
        let (n, mut file) = (self.signs.len(), BufWriter::new(File::create(path)?));
        writeln!(file, "{n}\n1\n{n}\n{}", vec!["1"; n].join(" "))?;
        self.products.iter().try_for_each(|((i, j), product)| writeln!(file, "0 1 {} {} {product}", i + 1, j + 1))?;
        (1..=n).try_for_each(|i| writeln!(file, "{i} 1 {i} {i} 1"))?;
        file.flush()
    }
}
