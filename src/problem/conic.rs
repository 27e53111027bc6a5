//! A linear program over cones.

use sprs::CsMat;

use super::{Block, Entry, FunctionRef, Functions, LinearRef, Qmp};
use crate::{Error, Result};

/// Minimise q₀(x) subject to qᵢ(x) = 0 or qᵢ(x) ≤ 0, for affine functions and an x in a product of cones.
#[derive(Clone, Debug)]
pub struct ConeProgram {
    pub(crate) cones: Vec<Block>,
    /// The functions, as a QMP of one column that has only the Bᵢ and the cᵢ.
    pub(crate) linear: Qmp,
}

/// An affine function: its (variable, coefficient) by increasing variable, its constant, and whether it is an inequality.
pub type Row<I> = (I, f64, bool);

impl ConeProgram {
    /// From a CSR matrix that has the objective and then the constraints, with their constants in its last column.
    ///
    /// # Errors
    /// The shapes must agree, and every value must be finite.
    pub fn new(
        cones: Vec<Block>,
        (starts, columns, values): (Vec<usize>, Vec<usize>, Vec<f64>),
        is_inequality: &[bool],
    ) -> Result<Self> {
        let (n, count) = (cones.iter().map(|cone| cone.dimension()).sum(), is_inequality.len() + 1);
        Qmp::check_size(n, 1, count, values.len())?;
        let rows = CsMat::try_new((count, n + 1), starts, columns, values)
            .map_err(|error| Error::input(error.3.to_string()))?;
        if let Some((value, (row, _))) = rows.iter().find(|entry| !entry.0.is_finite()) {
            return Err(Error::input_at(format!("function {row}"), format!("a coefficient is {value}")));
        }
        let rows = rows.outer_iterator().zip([false].iter().chain(is_inequality)).map(|(row, &is_inequality)| {
            let terms: Vec<_> = row.iter().filter(|term| term.0 < n).map(|(at, &value)| (at, value)).collect();
            (terms, row.get(n).copied().unwrap_or(0.0), is_inequality)
        });
        Ok(Self::from_rows(cones, rows))
    }

    /// Empty cones and zero coefficients are dropped.
    pub(crate) fn from_rows<I: IntoIterator<Item = (usize, f64)>>(
        mut cones: Vec<Block>,
        rows: impl Iterator<Item = Row<I>>,
    ) -> Self {
        let (mut functions, mut entries) = (Functions::default(), Vec::new());
        for (terms, constant, inequality) in rows {
            entries.clear();
            entries.extend(terms.into_iter().filter(|term| term.1 != 0.0).map(|(at, value)| Entry::new(at, 0, value)));
            let linear = LinearRef::Sparse(&entries);
            functions.push(FunctionRef { linear, constant, inequality, ..FunctionRef::ZERO });
        }
        // An SDP needs a variable, even if nothing is left.
        cones.retain(|cone| cone.dimension() > 0);
        cones.extend(cones.is_empty().then_some(Block::Diagonal(1)));
        Self { linear: Qmp::from_tidy(cones.iter().map(|cone| cone.dimension()).sum(), 1, functions), cones }
    }

    /// The objective, then the constraints.
    pub(crate) fn rows(&self) -> impl Iterator<Item = Row<impl Iterator<Item = (usize, f64)>>> {
        let term = |entry: Entry| (entry.row as usize, entry.value);
        self.linear.functions.iter().map(move |own| (own.linear.entries(1).map(term), own.constant, own.inequality))
    }

    /// It has matrices, and enough free variables that each of their entries may be one.
    pub(crate) fn has_only_matrix_variables(&self) -> bool {
        let count = |is: fn(&&Block) -> bool| self.cones.iter().filter(is).map(|cone| cone.dimension()).sum::<usize>();
        (1..=count(|cone| matches!(cone, Block::Free(_)))).contains(&count(|cone| cone.is_matrix()))
    }

    /// For each variable, the number of its cone.
    pub(crate) fn owners(&self) -> Vec<usize> {
        self.cones.iter().enumerate().flat_map(|(at, cone)| std::iter::repeat_n(at, cone.dimension())).collect()
    }
}
