//! One quadratic matrix function, q(X) = tr(XᵀAX)/2 + ⟨B, X⟩ + c, as it is stored.

use std::sync::Arc;

/// One entry of a sparse matrix.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub row: u32,
    pub col: u32,
    pub value: f64,
}

impl Entry {
    pub fn new(row: usize, col: usize, value: f64) -> Self {
        Self { row: row as u32, col: col as u32, value }
    }

    /// The same entry of a symmetric matrix, named in the upper triangle.
    pub fn upper(self) -> Self {
        Self { row: self.row.min(self.col), col: self.row.max(self.col), value: self.value }
    }

    /// Orders entries by row, then by column.
    pub fn key(&self) -> u64 {
        u64::from(self.row) << 32 | u64::from(self.col)
    }

    pub fn at(&self) -> (usize, usize) {
        (self.row as usize, self.col as usize)
    }
}

/// Sorts the entries, adds up repeats and drops zeros.
pub fn merged(mut entries: Vec<Entry>) -> Vec<Entry> {
    if !entries.is_sorted_by_key(Entry::key) {
        entries.sort_by_key(Entry::key);
    }
    entries.dedup_by(|next, kept| {
        let repeat = next.key() == kept.key();
        if repeat {
            kept.value += next.value;
        }
        repeat
    });
    entries.retain(|entry| entry.value != 0.0);
    entries
}

/// The upper triangle of a matrix listed with both triangles, or the reason why it is not symmetric.
///
/// The triangles may differ by rounding, as those of a computed MᵀM do; their mean is kept.
pub fn symmetric_upper(entries: Vec<Entry>) -> Result<Vec<Entry>, String> {
    const ROUNDING: f64 = 1e-12;
    let (mut upper, mut lower): (Vec<Entry>, Vec<Entry>) = entries.into_iter().partition(|e| e.row <= e.col);
    lower.iter_mut().for_each(|entry| *entry = entry.upper());
    (upper, lower) = (merged(upper), merged(lower));
    let diagonal = |upper: &[Entry], i: u32| {
        let key = Entry { row: i, col: i, value: 0.0 }.key();
        upper.binary_search_by_key(&key, Entry::key).map_or(0.0, |at| upper[at].value.abs())
    };
    let mut mean = Vec::with_capacity(upper.len());
    let (mut above, mut below) = (upper.iter().peekable(), lower.iter().peekable());
    while let Some(&&next) = [above.peek(), below.peek()].into_iter().flatten().min_by_key(|e| e.key()) {
        let a = above.next_if(|e| e.key() == next.key()).map_or(0.0, |e| e.value);
        let b = below.next_if(|e| e.key() == next.key()).map_or(0.0, |e| e.value);
        let Entry { row, col, .. } = next;
        if row == col || a == b {
            mean.push(next);
            continue;
        }
        let size = a.abs().max(b.abs()).max(diagonal(&upper, row).sqrt() * diagonal(&upper, col).sqrt());
        if (a - b).abs() > ROUNDING * size {
            return Err(format!(
                "the matrix is not symmetric: entry ({row}, {col}) is {a} and entry ({col}, {row}) is {b}; list both triangles"
            ));
        }
        mean.push(Entry { row, col, value: a / 2.0 + b / 2.0 });
    }
    Ok(mean)
}

/// The term weight · g gᵀ of A, stored as the nonzero entries of g.
#[derive(Clone, Debug, PartialEq)]
pub struct RankOne {
    pub weight: f64,
    /// (row, value), by increasing row.
    pub vector: Vec<(u32, f64)>,
}

impl RankOne {
    /// The upper triangle of weight · g gᵀ.
    pub fn entries(&self) -> impl Iterator<Item = Entry> + '_ {
        self.vector.iter().enumerate().flat_map(move |(first, &(row, left))| {
            self.vector[first..].iter().map(move |&(col, right)| Entry { row, col, value: self.weight * left * right })
        })
    }
}

/// The n×k matrix B.
#[derive(Clone, Debug, PartialEq)]
pub enum Linear {
    Sparse(Vec<Entry>),
    /// Row-major. Shared, so that the CPU back end works on it without a copy.
    Dense(Arc<Vec<f64>>),
}

impl Default for Linear {
    fn default() -> Self {
        Self::Sparse(Vec::new())
    }
}

impl Linear {
    /// The nonzero entries of a matrix of `k` columns.
    pub fn entries(&self, k: usize) -> impl Iterator<Item = Entry> + '_ {
        let (sparse, dense): (&[Entry], &[f64]) = match self {
            Self::Sparse(entries) => (entries, &[]),
            Self::Dense(values) => (&[], values),
        };
        let dense = dense.iter().enumerate().filter(|(_, value)| **value != 0.0);
        sparse.iter().copied().chain(dense.map(move |(at, &value)| Entry::new(at / k, at % k, value)))
    }

    pub fn is_zero(&self) -> bool {
        matches!(self, Self::Sparse(entries) if entries.is_empty())
    }
}

/// q(X) = tr(XᵀAX)/2 + ⟨B, X⟩ + c, where A is `matrix` plus the `rank_one` terms.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Function {
    /// The upper triangle, row ≤ col. An entry off the diagonal stands for itself and its mirror image.
    pub matrix: Vec<Entry>,
    pub rank_one: Vec<RankOne>,
    pub linear: Linear,
    pub constant: f64,
    /// The constraint is q ≤ 0 and not q = 0.
    pub inequality: bool,
}

impl Function {
    /// The upper triangle of A with its rank-one terms multiplied out.
    pub fn expanded_matrix(&self) -> Vec<Entry> {
        merged(self.matrix.iter().copied().chain(self.rank_one.iter().flat_map(RankOne::entries)).collect())
    }

    /// (row, column, value) for the stored entries and their mirror images.
    pub fn both_triangles(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        self.matrix.iter().flat_map(|entry| {
            let (row, col) = entry.at();
            [(row, col, entry.value), (col, row, entry.value)].into_iter().take(1 + usize::from(row != col))
        })
    }

    /// tr(A).
    pub fn trace(&self) -> f64 {
        let diagonal = self.matrix.iter().filter(|entry| entry.row == entry.col).map(|entry| entry.value);
        diagonal.chain(self.rank_one.iter().flat_map(|term| term.vector.iter().map(|g| term.weight * g.1 * g.1))).sum()
    }

    pub fn is_constant(&self) -> bool {
        self.matrix.is_empty() && self.rank_one.is_empty() && self.linear.is_zero()
    }

    /// How far the value q is from meeting this constraint.
    pub fn violation(&self, value: f64) -> f64 {
        if self.inequality && value <= 0.0 { 0.0 } else { value.abs() }
    }
}
