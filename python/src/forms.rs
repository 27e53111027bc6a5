//! A cone program as an SDP, in its primal or its dual form.

use certsdp::bindings::{ConeProgram, Form, Reformulation, cheapest_forms};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::convert::{Dict, PointArrays, blocks_of, detached, point_dict};
use crate::problem::Problem;

#[pyclass(frozen, module = "certsdp._native")]
pub struct Posed(Reformulation);

#[pymethods]
impl Posed {
    fn is_dual(&self) -> bool {
        self.0.form == Form::Dual
    }

    fn sdp(&self) -> Problem {
        Problem(self.0.sdp().into())
    }

    fn value(&self, own: f64) -> f64 {
        self.0.value(own)
    }

    /// The program's point, from one of the SDP.
    fn undo<'py>(&self, py: Python<'py>, point: PointArrays<'_>) -> PyResult<Dict<'py>> {
        let point = point.into();
        point_dict(py, detached(py, || Ok(self.0.undo(&point)))?)
    }
}

/// `rows` is a matrix in CSR form. Returns the form that is asked for, or else those that are worth a try, in order.
#[pyfunction]
pub fn forms(
    cones: Vec<(String, usize)>,
    rows: (PyReadonlyArray1<'_, usize>, PyReadonlyArray1<'_, usize>, PyReadonlyArray1<'_, f64>),
    is_inequality: PyReadonlyArray1<'_, bool>,
    is_dual: Option<bool>,
) -> PyResult<Vec<Posed>> {
    let (py, is_inequality) = (is_inequality.py(), is_inequality.as_array().to_vec());
    let cones = blocks_of(&cones)?;
    let rows = (rows.0.as_array().to_vec(), rows.1.as_array().to_vec(), rows.2.as_array().to_vec());
    let forms = detached(py, || {
        let program = ConeProgram::new(cones, rows, &is_inequality)?;
        Ok(match is_dual {
            Some(is_dual) => vec![Reformulation::new(&program, if is_dual { Form::Dual } else { Form::Primal })],
            None => cheapest_forms(&program),
        })
    })?;
    Ok(forms.into_iter().map(Posed).collect())
}
