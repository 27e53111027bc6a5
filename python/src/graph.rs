//! Graphs and QUBOs, their relaxations and their roundings.

use std::path::PathBuf;

use certsdp::bindings::{from_bytes, to_bytes};
use certsdp::{Status, VertexIds};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::build::StackArrays;
use crate::convert::{Dict, Reduced, detached, dict, matrix_of, reduced};
use crate::problem::Problem;

fn status(is_stopped: bool) -> Status {
    if is_stopped { Status::Interrupted } else { Status::Optimal }
}

#[pyclass(frozen, module = "certsdp._native")]
pub struct Graph(pub certsdp::Graph);

#[pymethods]
impl Graph {
    #[new]
    fn new(py: Python<'_>, weights: StackArrays<'_>) -> PyResult<Self> {
        let weights = weights.view();
        detached(py, || certsdp::Graph::new(&weights.matrix(0)).map(Self))
    }

    #[classmethod]
    fn from_bytes(class: &Bound<'_, PyType>, bytes: &[u8]) -> PyResult<Self> {
        detached(class.py(), || from_bytes(bytes).map(Self))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Reduced<'py>> {
        reduced(py.get_type::<Self>(), detached(py, || to_bytes(&self.0))?)
    }

    /// The numbers of vertices and of edges.
    fn size(&self) -> (usize, usize) {
        (self.0.vertices(), self.0.edges())
    }

    fn ids<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        Ok(match self.0.ids() {
            Some(VertexIds::Numbers(ids)) => Some(PyArray1::from_slice(py, ids).into_any()),
            Some(VertexIds::Names(names)) => Some(names.into_pyobject(py)?),
            _ => None,
        })
    }

    fn relaxation(&self, py: Python<'_>) -> PyResult<Problem> {
        detached(py, || Ok(Problem(self.0.relaxation()?.into())))
    }

    fn round<'py>(&self, factor: PyReadonlyArray2<'py, f64>, seed: u64, is_stopped: bool) -> PyResult<Dict<'py>> {
        let (py, factor) = (factor.py(), matrix_of(factor.as_array()));
        let cut = detached(py, || self.0.round_after(status(is_stopped), &factor, seed))?;
        Ok(dict!(py, weight: cut.weight, sides: cut.sides.into_pyarray(py)))
    }
}

#[pyclass(frozen, module = "certsdp._native")]
pub struct Qubo(certsdp::Qubo);

#[pymethods]
impl Qubo {
    #[new]
    fn new(py: Python<'_>, q: StackArrays<'_>, maximise: bool) -> PyResult<Self> {
        let q = q.view();
        detached(py, || {
            if maximise { certsdp::Qubo::maximise(&q.matrix(0)) } else { certsdp::Qubo::minimise(&q.matrix(0)) }
        })
        .map(Self)
    }

    /// With the reader's warnings.
    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf, maximise: bool) -> PyResult<(Self, Vec<String>)> {
        detached(py, || certsdp::io::read_qubo(path, maximise)).map(|file| (Self(file.qubo), file.warnings))
    }

    fn relaxation(&self, py: Python<'_>) -> PyResult<Problem> {
        detached(py, || Ok(Problem(self.0.relaxation()?.into())))
    }

    fn round<'py>(&self, factor: PyReadonlyArray2<'py, f64>, seed: u64, is_stopped: bool) -> PyResult<Dict<'py>> {
        let (py, factor) = (factor.py(), matrix_of(factor.as_array()));
        let found = detached(py, || self.0.round_after(status(is_stopped), &factor, seed))?;
        Ok(dict!(py, value: found.value, x: PyArray1::from_iter(py, found.x.into_iter().map(i64::from))))
    }
}
