//! Arrays, points and errors, in both directions.

use certsdp::nalgebra::{DMatrix, DVector, Scalar};
use certsdp::{Block, Error, Point, Ray};
use numpy::ndarray::{Array2, ArrayView2, ShapeBuilder};
use numpy::{Element, IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// A Python dictionary of these names and values.
macro_rules! dict {
    ($py:expr, $($name:ident: $value:expr),* $(,)?) => {{
        let dict = pyo3::types::PyDict::new($py);
        $(dict.set_item(stringify!($name), $value)?;)*
        dict
    }};
}
pub(crate) use dict;

pub type Dict<'py> = Bound<'py, PyDict>;

pub fn exception(error: Error) -> PyErr {
    match error {
        Error::Input { .. } => PyValueError::new_err(error.to_string()),
        Error::System { .. } => PyOSError::new_err(error.to_string()),
        _ => PyRuntimeError::new_err(error.to_string()),
    }
}

/// Calls the library without the GIL, and on threads of this call's own: a child that `multiprocessing` forks
/// would wait for ever on those of rayon's global pool.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> certsdp::Result<T> + Send) -> PyResult<T> {
    let pool = rayon::ThreadPoolBuilder::new().build();
    let pool = pool.map_err(|error| PyOSError::new_err(format!("cannot start threads: {error}")))?;
    py.detach(|| pool.install(work)).map_err(exception)
}

type Kind = (&'static str, fn(usize) -> Block);

/// The package's name for each kind of block.
const KINDS: [Kind; 6] = [
    ("matrix", Block::Matrix),
    ("hermitian", Block::Hermitian),
    ("nonnegative", Block::Diagonal),
    ("free", Block::Free),
    ("second order", Block::SecondOrder),
    ("rotated second order", Block::RotatedSecondOrder),
];

pub fn blocks_of(named: &[(String, usize)]) -> PyResult<Vec<Block>> {
    let block = |(name, order): &(String, usize)| {
        let kind = KINDS.iter().find(|kind| kind.0 == name);
        kind.map(|kind| kind.1(*order)).ok_or_else(|| PyValueError::new_err(format!("there is no block {name:?}")))
    };
    named.iter().map(block).collect()
}

pub fn name_of(block: Block) -> (&'static str, usize) {
    let kind = KINDS.iter().find(|kind| kind.1(block.order()) == block);
    kind.map_or(("matrix", block.size()), |kind| (kind.0, block.order()))
}

pub fn matrix_of(array: ArrayView2<'_, f64>) -> DMatrix<f64> {
    // A factor of blocks of many widths is mostly zeros, whose pages are then never touched.
    let mut values = vec![0.0; array.len()];
    for (column, own) in array.columns().into_iter().zip(values.chunks_mut(array.nrows().max(1))) {
        column.iter().zip(own).filter(|pair| pair.0.to_bits() != 0).for_each(|(value, own)| *own = *value);
    }
    DMatrix::from_vec(array.nrows(), array.ncols(), values)
}

fn vector_of(array: &PyReadonlyArray1<'_, f64>) -> DVector<f64> {
    array.as_array().to_vec().into()
}

pub fn matrix_array<T: Scalar + Element>(py: Python<'_>, matrix: DMatrix<T>) -> Bound<'_, PyArray2<T>> {
    let array = Array2::from_shape_vec(matrix.shape().f(), matrix.data.into());
    array.expect("a matrix has as many entries as its shape says").into_pyarray(py)
}

pub fn vector_array(py: Python<'_>, vector: DVector<f64>) -> Bound<'_, PyArray1<f64>> {
    Vec::from(vector.data).into_pyarray(py)
}

/// The attributes of a `certsdp.Point`.
#[derive(FromPyObject)]
pub struct PointArrays<'py> {
    x: PyReadonlyArray2<'py, f64>,
    multipliers: PyReadonlyArray1<'py, f64>,
    relaxed: Option<PyReadonlyArray2<'py, f64>>,
    infeasible_ray: Option<PyReadonlyArray1<'py, f64>>,
    unbounded_ray: Option<PyReadonlyArray2<'py, f64>>,
}

impl From<PointArrays<'_>> for Point {
    fn from(arrays: PointArrays<'_>) -> Self {
        let mut point = Self::new(matrix_of(arrays.x.as_array()), vector_of(&arrays.multipliers));
        point.relaxed = arrays.relaxed.map(|relaxed| matrix_of(relaxed.as_array()));
        let unbounded = arrays.unbounded_ray.map(|direction| Ray::Unbounded(matrix_of(direction.as_array())));
        point.ray = arrays.infeasible_ray.map(|weights| Ray::Infeasible(vector_of(&weights))).or(unbounded);
        point
    }
}

pub fn point_dict(py: Python<'_>, point: Point) -> PyResult<Dict<'_>> {
    let (infeasible, unbounded) = match point.ray {
        Some(Ray::Infeasible(weights)) => (Some(vector_array(py, weights)), None),
        Some(Ray::Unbounded(direction)) => (None, Some(matrix_array(py, direction))),
        _ => (None, None),
    };
    Ok(dict!(py,
        x: matrix_array(py, point.x),
        multipliers: vector_array(py, point.multipliers),
        relaxed: point.relaxed.map(|relaxed| matrix_array(py, relaxed)),
        infeasible_ray: infeasible,
        unbounded_ray: unbounded,
    ))
}

/// What `__reduce__` returns.
pub type Reduced<'py> = (Bound<'py, PyAny>, (Vec<u8>,));

/// For a class that has `from_bytes`.
pub fn reduced(class: Bound<'_, pyo3::types::PyType>, bytes: Vec<u8>) -> PyResult<Reduced<'_>> {
    Ok((class.getattr("from_bytes")?, (bytes,)))
}

pub fn named<T: Copy + std::fmt::Display>(setting: &str, name: &str, values: &[T]) -> PyResult<T> {
    values.iter().copied().find(|value| value.to_string() == name).ok_or_else(|| {
        let names = Vec::from_iter(values.iter().map(T::to_string)).join(", ");
        PyValueError::new_err(format!("{setting} is {name:?}, but it must be one of: {names}"))
    })
}
