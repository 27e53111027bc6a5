//! Problems from arrays. The Python side has checked that the shapes agree and that the indices lie within them.

use certsdp::nalgebra::Complex;
use certsdp::sprs::{CsVec, TriMat};
use certsdp::{LinearForm, Loss, Measurement, Pose, PoseGraph, Qmp, Quadratic, Sdp};
use numpy::ndarray::{ArrayView1, Axis};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::convert::{blocks_of, detached, matrix_of};
use crate::problem::Problem;

type Indices<'py> = PyReadonlyArray1<'py, usize>;
type Values<'py> = PyReadonlyArray1<'py, f64>;

/// Sparse matrices of one shape. Matrix i has the entries from `starts[i]` to `starts[i + 1]`, in sorted order.
#[derive(FromPyObject)]
pub struct StackArrays<'py> {
    shape: (usize, usize),
    starts: Indices<'py>,
    rows: Indices<'py>,
    cols: Indices<'py>,
    values: Values<'py>,
    imaginary: Option<Values<'py>>,
}

impl StackArrays<'_> {
    pub fn view(&self) -> Stack<'_> {
        let [starts, rows, cols] = [&self.starts, &self.rows, &self.cols].map(|indices| indices.as_array());
        let imaginary = self.imaginary.as_ref().map(|values| values.as_array());
        Stack { shape: self.shape, starts, rows, cols, values: self.values.as_array(), imaginary }
    }
}

pub struct Stack<'a> {
    shape: (usize, usize),
    starts: ArrayView1<'a, usize>,
    rows: ArrayView1<'a, usize>,
    cols: ArrayView1<'a, usize>,
    values: ArrayView1<'a, f64>,
    imaginary: Option<ArrayView1<'a, f64>>,
}

impl Stack<'_> {
    fn entries(&self, index: usize) -> impl ExactSizeIterator<Item = (usize, usize, f64)> {
        (self.starts[index]..self.starts[index + 1]).map(|at| (self.rows[at], self.cols[at], self.values[at]))
    }

    pub fn matrix(&self, index: usize) -> TriMat<f64> {
        let mut matrix = TriMat::with_capacity(self.shape, self.entries(index).len());
        self.entries(index).for_each(|(row, col, value)| matrix.add_triplet(row, col, value));
        matrix
    }

    /// A matrix of one column, as a vector of this length.
    fn vector(&self, index: usize, length: usize) -> CsVec<f64> {
        let (rows, values) = self.entries(index).map(|(row, _, value)| (row, value)).unzip();
        CsVec::new(length, rows, values)
    }

    /// The same, if it is complex.
    fn complex_vector(&self, index: usize, length: usize) -> Option<CsVec<Complex<f64>>> {
        let (imaginary, own) = (self.imaginary?, self.starts[index]..self.starts[index + 1]);
        let (rows, values) = own.map(|at| (self.rows[at], Complex::new(self.values[at], imaginary[at]))).unzip();
        Some(CsVec::new(length, rows, values))
    }
}

/// The terms weight · g gᵀ. Function i has those from `starts[i]` to `starts[i + 1]`.
#[derive(FromPyObject)]
pub struct TermArrays<'py> {
    starts: Indices<'py>,
    weights: Values<'py>,
    block: usize,
    vectors: StackArrays<'py>,
}

pub struct Terms<'a> {
    starts: ArrayView1<'a, usize>,
    weights: ArrayView1<'a, f64>,
    block: usize,
    vectors: Stack<'a>,
}

impl TermArrays<'_> {
    pub fn view(&self) -> Terms<'_> {
        let (starts, weights) = (self.starts.as_array(), self.weights.as_array());
        Terms { starts, weights, block: self.block, vectors: self.vectors.view() }
    }
}

/// The rank-one terms of a function, each with its place among its own.
fn terms_of<'t, 'a>(all: &'t [Terms<'a>], function: usize) -> impl Iterator<Item = (&'t Terms<'a>, usize)> {
    all.iter().flat_map(move |terms| (terms.starts[function]..terms.starts[function + 1]).map(move |at| (terms, at)))
}

/// B is `dense_b` if there is one.
#[pyfunction]
pub fn qmp(
    a: StackArrays<'_>,
    sparse_b: StackArrays<'_>,
    dense_b: Option<PyReadonlyArray3<'_, f64>>,
    c: Values<'_>,
    inequality: PyReadonlyArray1<'_, bool>,
    terms: Vec<TermArrays<'_>>,
) -> PyResult<Problem> {
    let (py, a, sparse_b, c, inequality) = (c.py(), a.view(), sparse_b.view(), c.as_array(), inequality.as_array());
    let (dense_b, terms) = (dense_b.as_ref().map(|b| b.as_array()), Vec::from_iter(terms.iter().map(TermArrays::view)));
    let function = |index: usize| {
        let quadratic = Quadratic::new().matrix(&a.matrix(index)).constant(c[index]);
        let quadratic = terms_of(&terms, index).fold(quadratic, |sum, (own, at)| {
            sum.rank_one(own.weights[at], &own.vectors.vector(at, own.vectors.shape.0))
        });
        match &dense_b {
            Some(b) => quadratic.linear(&matrix_of(b.index_axis(Axis(0), index))),
            None => quadratic.sparse_linear(&sparse_b.matrix(index)),
        }
    };
    detached(py, || {
        let builder = Qmp::builder(sparse_b.shape.0, sparse_b.shape.1).minimise(function(0));
        let builder = (1..c.len()).fold(builder, |builder, index| match inequality[index - 1] {
            true => builder.at_most_zero(function(index)),
            false => builder.equal_to_zero(function(index)),
        });
        Ok(Problem(builder.build()?.into()))
    })
}

/// The constraints of an SDP. A relation is the sign of form − side, and a loss has its name, its number and its run of them.
#[derive(FromPyObject)]
pub struct Constraints<'py> {
    sides: Values<'py>,
    relations: PyReadonlyArray1<'py, i8>,
    losses: Vec<(String, f64, usize, usize)>,
}

fn loss_of(name: &str, number: f64) -> PyResult<Loss> {
    Ok(match name {
        "squares" => Loss::Squares(number),
        "absolute" => Loss::Absolute(number),
        "hinge" => Loss::Hinge(number),
        "norm" => Loss::Norm(number),
        "norm_at_most" => Loss::NormAtMost(number),
        _ => {
            let known = "squares, absolute, hinge, norm, norm_at_most";
            return Err(PyValueError::new_err(format!("a loss is {name:?}, but it must be one of: {known}")));
        }
    })
}

/// Matrix `index` of the stack, whose entries are in the blocks of `owners`, with its rank-one terms.
pub fn linear_form(forms: &Stack<'_>, owners: ArrayView1<'_, usize>, terms: &[Terms<'_>], index: usize) -> LinearForm {
    let form =
        forms.entries(index).zip(forms.starts[index]..).fold(LinearForm::new(), |sum, ((row, col, value), at)| {
            match forms.imaginary.map_or(0.0, |imaginary| imaginary[at]) {
                0.0 => sum.entry(owners[at], row, col, value),
                other => sum.entry(owners[at], row, col, value).imaginary_entry(owners[at], row, col, other),
            }
        });
    terms_of(terms, index).fold(form, |sum, (Terms { weights, block, vectors, .. }, at)| {
        match vectors.complex_vector(at, vectors.shape.0) {
            Some(g) => sum.complex_rank_one(*block, weights[at], &g),
            None => sum.rank_one(*block, weights[at], &vectors.vector(at, vectors.shape.0)),
        }
    })
}

/// `forms` has the objective and then the constraints, and `owners` the block of each of its entries.
#[pyfunction]
pub fn sdp(
    blocks: Vec<(String, usize)>,
    forms: StackArrays<'_>,
    owners: Indices<'_>,
    constraints: Constraints<'_>,
    maximise: bool,
    terms: Vec<TermArrays<'_>>,
) -> PyResult<Problem> {
    let (blocks, terms) = (blocks_of(&blocks)?, Vec::from_iter(terms.iter().map(TermArrays::view)));
    let (py, forms, owners) = (owners.py(), forms.view(), owners.as_array());
    let (sides, relations) = (constraints.sides.as_array(), constraints.relations.as_array());
    let losses =
        constraints.losses.iter().map(|(name, number, start, end)| Ok((loss_of(name, *number)?, *start..*end)));
    let losses = losses.collect::<PyResult<Vec<_>>>()?;
    let form = |index| linear_form(&forms, owners, &terms, index);
    let constrain = |builder: certsdp::SdpBuilder, at: usize| match relations[at] {
        0 => builder.equal(form(at + 1), sides[at]),
        ..0 => builder.at_most(form(at + 1), sides[at]),
        1.. => builder.at_least(form(at + 1), sides[at]),
    };
    detached(py, || {
        let (builder, mut next) = (Sdp::builder(&blocks), 0);
        let mut builder = if maximise { builder.maximise(form(0)) } else { builder.minimise(form(0)) };
        for (loss, run) in losses {
            builder = (std::mem::replace(&mut next, run.end)..run.start).fold(builder, constrain);
            builder = builder.penalise(loss, run.map(|at| (form(at + 1), sides[at])));
        }
        Ok(Problem((next..sides.len()).fold(builder, constrain).build()?.into()))
    })
}

/// Each edge has a row of `edges`, which is its two ids, and a row of `weights`, which is κ and τ.
#[pyfunction]
pub fn pose_graph(
    edges: PyReadonlyArray2<'_, i64>,
    rotations: PyReadonlyArray3<'_, f64>,
    translations: PyReadonlyArray2<'_, f64>,
    weights: PyReadonlyArray2<'_, f64>,
) -> PyResult<Problem> {
    let (py, edges, weights) = (edges.py(), edges.as_array(), weights.as_array());
    let (rotations, translations) = (rotations.as_array(), translations.as_array());
    let measurement = |at: usize| {
        let rotation = matrix_of(rotations.index_axis(Axis(0), at));
        let relative = Pose { rotation, translation: translations.row(at).to_vec().into() };
        let mut measurement = Measurement::new(edges[(at, 0)], edges[(at, 1)], relative);
        (measurement.rotation_weight, measurement.translation_weight) = (weights[(at, 0)], weights[(at, 1)]);
        measurement
    };
    detached(py, || Ok(Problem(PoseGraph::new((0..edges.nrows()).map(measurement).collect())?.into())))
}
