//! Problems, their files, and what a point means for each.

use std::path::PathBuf;

use certsdp::bindings::{Log, from_bytes, to_bytes};
use certsdp::io::{self, AnyFile, GraphFormat};
use certsdp::nalgebra::{DMatrix, Scalar};
use certsdp::sprs::{CsMat, CsVec};
use certsdp::{Node, Point};
use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::build::{StackArrays, TermArrays, linear_form};
use crate::convert::{
    Dict, PointArrays, Reduced, detached, dict, exception, matrix_array, name_of, named, point_dict, reduced,
    vector_array,
};
use crate::graph::Graph;

/// The two ids, the cost, and whether it ends at a landmark. A prior starts at no id.
type EdgeFit = ([Option<i64>; 2], f64, bool);

#[pyclass(frozen, module = "certsdp._native")]
pub struct Problem(pub certsdp::Problem);

impl Problem {
    fn as_sdp(&self) -> PyResult<&certsdp::Sdp> {
        let certsdp::Problem::Sdp(sdp) = &self.0 else { return Err(PyTypeError::new_err("this needs an SDP")) };
        Ok(sdp)
    }

    fn as_pose_graph(&self) -> PyResult<&certsdp::PoseGraph> {
        let certsdp::Problem::PoseGraph(graph) = &self.0 else {
            return Err(PyTypeError::new_err("this needs a pose graph"));
        };
        Ok(graph)
    }
}

#[pymethods]
impl Problem {
    #[classmethod]
    fn from_bytes(class: &Bound<'_, PyType>, bytes: &[u8]) -> PyResult<Self> {
        detached(class.py(), || from_bytes(bytes).map(Self))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Reduced<'py>> {
        reduced(py.get_type::<Self>(), detached(py, || to_bytes(&self.0))?)
    }

    /// The first lines of the log.
    fn heading(&self) -> String {
        Log::heading(&self.0)
    }

    /// The kind of problem, and its sizes.
    fn describe<'py>(&self, py: Python<'py>) -> PyResult<Dict<'py>> {
        Ok(match &self.0 {
            certsdp::Problem::Qmp(qmp) => dict!(py, kind: "qmp", n: qmp.n(), k: qmp.k(), m: qmp.m()),
            certsdp::Problem::Sdp(sdp) => {
                let blocks = Vec::from_iter(sdp.blocks().iter().copied().map(name_of));
                dict!(py, kind: "sdp", blocks: blocks, own_blocks: sdp.own_blocks().len(), m: sdp.m(), maximises: !sdp.minimises())
            }
            _ => {
                let graph = self.as_pose_graph()?;
                dict!(py, kind: "pose graph", dimension: graph.dimension(), ids: PyArray1::from_slice(py, graph.ids()))
            }
        })
    }

    fn write(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || io::write_problem(path, &self.0, None))
    }

    fn read_solution<'py>(&self, py: Python<'py>, path: PathBuf) -> PyResult<Dict<'py>> {
        point_dict(py, detached(py, || io::read_solution(path, &self.0))?)
    }

    fn write_solution(&self, py: Python<'_>, path: PathBuf, point: PointArrays<'_>) -> PyResult<()> {
        let point = point.into();
        detached(py, || io::write_solution(path, &self.0, &point))
    }

    fn with_sides(&self, py: Python<'_>, sides: Vec<f64>) -> PyResult<Self> {
        let sdp = self.as_sdp()?;
        detached(py, || Ok(Self(sdp.with_sides(&sides)?.into())))
    }

    fn with_objective(
        &self,
        form: StackArrays<'_>,
        owners: PyReadonlyArray1<'_, usize>,
        terms: Vec<TermArrays<'_>>,
    ) -> PyResult<Self> {
        let (sdp, py, form, owners) = (self.as_sdp()?, owners.py(), form.view(), owners.as_array());
        let terms = Vec::from_iter(terms.iter().map(TermArrays::view));
        detached(py, || Ok(Self(sdp.with_objective(linear_form(&form, owners, &terms, 0))?.into())))
    }

    fn edge_fits(&self, point: PointArrays<'_>) -> PyResult<Vec<EdgeFit>> {
        let fits = self.as_pose_graph()?.edge_fits(&Point::from(point)).map_err(exception)?;
        let id = |node| if let Node::Pose(id) | Node::Landmark(id) = node { Some(id) } else { None };
        Ok(fits
            .into_iter()
            .map(|fit| ([fit.from, fit.to].map(id), fit.cost, matches!(fit.to, Node::Landmark(_))))
            .collect())
    }

    fn rotations_only(&self) -> PyResult<Self> {
        Ok(Self(self.as_pose_graph()?.clone().rotations_only().into()))
    }

    /// The entries of all the rotations, column by column, and those of all the translations.
    fn poses<'py>(&self, py: Python<'py>, point: PointArrays<'_>) -> PyResult<[Bound<'py, PyArray1<f64>>; 2]> {
        let poses = self.as_pose_graph()?.poses(&Point::from(point)).map_err(exception)?;
        let rotations: Vec<f64> = poses.iter().flat_map(|pose| pose.rotation.iter().copied()).collect();
        let translations: Vec<f64> = poses.iter().flat_map(|pose| pose.translation.iter().copied()).collect();
        Ok([rotations, translations].map(|entries| entries.into_pyarray(py)))
    }

    /// The landmarks' ids, and the entries of all their positions.
    fn landmarks(&self, point: PointArrays<'_>) -> PyResult<(Vec<i64>, Vec<f64>)> {
        let graph = self.as_pose_graph()?;
        let positions = graph.landmarks(&Point::from(point)).map_err(exception)?;
        Ok((graph.landmark_ids().to_vec(), positions.iter().flat_map(|position| position.iter().copied()).collect()))
    }

    /// Each block's factor or values, and its slack. A sparse slack comes as CSR's three arrays.
    fn by_block<'py>(&self, py: Python<'py>, point: PointArrays<'_>) -> PyResult<Vec<Dict<'py>>> {
        let (sdp, point) = (self.as_sdp()?, point.into());
        let convert = |block| match block {
            certsdp::BlockValue::Matrix { factor, slack, slack_terms, .. } => {
                matrix_dict(py, factor, slack, slack_terms)
            }
            certsdp::BlockValue::Hermitian { factor, slack, slack_terms, .. } => {
                matrix_dict(py, factor, slack, slack_terms)
            }
            certsdp::BlockValue::Vector { values, slack, .. } => {
                Ok(dict!(py, values: vector_array(py, values), slack: vector_array(py, slack)))
            }
            _ => Err(PyValueError::new_err("the package does not know this kind of block")),
        };
        detached(py, || sdp.by_block(&point))?.into_iter().map(convert).collect()
    }
}

fn matrix_dict<T: Scalar + Element>(
    py: Python<'_>,
    factor: DMatrix<T>,
    slack: CsMat<T>,
    terms: Vec<(f64, CsVec<T>)>,
) -> PyResult<Dict<'_>> {
    let (starts, cols, values) = slack.into_raw_storage();
    let term = |(weight, g): (f64, CsVec<T>)| {
        (weight, PyArray1::from_slice(py, g.indices()), PyArray1::from_slice(py, g.data()))
    };
    Ok(dict!(py,
        factor: matrix_array(py, factor),
        slack: (values.into_pyarray(py), cols.into_pyarray(py), starts.into_pyarray(py)),
        terms: Vec::from_iter(terms.into_iter().map(term)),
    ))
}

/// What a file holds, with the reader's warnings.
#[pyfunction]
pub fn read<'py>(py: Python<'py>, path: PathBuf, ignore_unknown: bool, format: Option<&str>) -> PyResult<Dict<'py>> {
    let mut options = io::ReadOptions::default();
    options.ignore_unknown = ignore_unknown;
    options.graph_format = format.map(|name| named("format", name, GraphFormat::ALL)).transpose()?;
    Ok(match detached(py, || io::read_any_with(path, &options))? {
        AnyFile::Problem(file) => {
            let planted = file.planted.map(|planted| matrix_array(py, planted));
            dict!(py, content: Problem(file.problem), planted: planted, warnings: file.warnings)
        }
        AnyFile::Graph(file) => dict!(py, content: Graph(file.graph), warnings: file.warnings),
        _ => return Err(PyValueError::new_err("the file holds neither a problem nor a graph")),
    })
}
