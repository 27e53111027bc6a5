//! Newton's passes over the data in f64, on the host or on a device's twin. Their arguments and results are the host's.

use std::cell::OnceCell;

use super::Split;
use super::local::Local;
use crate::backend::{Backend, Recurrence, Slot, Vector};
use crate::linalg::dot;
use crate::operators::{Assembled, Operators};
use crate::{Error, Result};

pub struct Passes<'a> {
    all: Operators<'a>,
    /// Those of the penalised constraints, if they have their own.
    penalised: Option<Operators<'a>>,
    pub is_on_host: bool,
    /// After it, every result is zero.
    failure: OnceCell<Error>,
}

impl<'a> Passes<'a> {
    /// From the host's operators, of all the functions and of the penalised ones.
    pub fn new(
        all: &Operators<'a>,
        penalised: Option<&Operators<'a>>,
        split: &Split<'_>,
        device: Option<&'a dyn Backend>,
    ) -> Self {
        let penalised = penalised.filter(|_| split.penalised.is_some()).map(|own| own.or_on(device));
        Self { all: all.or_on(device), penalised, is_on_host: device.is_none(), failure: OnceCell::new() }
    }

    pub fn check(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    fn penalised(&self) -> &Operators<'a> {
        self.penalised.as_ref().unwrap_or(&self.all)
    }

    fn send(&self, vector: &Vector) -> Vector {
        vector.host_on(self.all.backend)
    }

    fn or_keep<T>(&self, read: Result<T>) -> Option<T> {
        read.map_err(|error| self.failure.set(error)).ok()
    }

    fn fetch(&self, vector: Vector) -> Vector {
        if self.is_on_host {
            return vector;
        }
        let values = self.or_keep(self.all.backend.read(&vector)).unwrap_or_else(|| vec![0.0; vector.len]);
        Vector { ragged: vector.ragged, ..Vector::from_host(values) }
    }

    /// A(γ̂). The weights are fewer to send than the entries.
    fn matrix(&self, local: &Local) -> Assembled {
        if self.is_on_host { local.matrix.on(self.all.backend) } else { self.all.assembled(&local.weights) }
    }

    /// A(γ̂)X + B(γ̂), in the room of an old block of the host.
    pub fn gradient(&self, local: &Local, room: Vector) -> Vector {
        let mut out =
            if self.is_on_host && room.len == local.x.len { room } else { self.all.backend.block(&local.shape) };
        self.all.apply(&mut out, 0.0, &self.matrix(local), &self.send(&local.x), None);
        self.all.add_linear(&mut out, &self.all.backend.constant(&local.weights.clone().into()));
        self.fetch(out)
    }

    /// ⟨D, A(γ̂)D⟩, and if they are wanted the changes of the penalised constraints, along a step D.
    pub fn along(&self, local: &Local, step: &Vector, with_changes: bool) -> (f64, Vec<f64>) {
        let (backend, step, mut changes) = (self.all.backend, self.send(step), self.all.new_weights());
        let mut image = backend.block(&local.shape);
        let sum = (!self.is_on_host).then_some(Recurrence::Store(Slot::First));
        self.all.apply(&mut image, 0.0, &self.matrix(local), &step, sum);
        let curvature = match sum {
            None => dot(image.host(), step.host()),
            Some(_) => self.or_keep(backend.read_scalars()).map_or(0.0, |sums| sums[Slot::First]),
        };
        if !with_changes {
            return (curvature, vec![0.0; changes.len]);
        }
        backend.add(&mut image, 0.0, &[(1.0, &self.send(&local.x)), (0.5, &step)]);
        self.penalised().slopes(&mut changes, &image, &step);
        (curvature, self.fetch(changes).into_host())
    }

    /// The penalties' gradient for what these changes of the constraints have beyond their slopes along a step.
    pub fn of_excess(&self, local: &Local, step: &Vector, changes: &[f64]) -> Vector {
        let (operators, x) = (self.penalised(), self.send(&local.x));
        let (mut slopes, mut gradient) = (operators.new_weights(), operators.backend.block(&local.shape));
        operators.slopes(&mut slopes, &x, &self.send(step));
        let mut slopes = self.fetch(slopes);
        for (slope, (change, penalty)) in slopes.host_mut().iter_mut().zip(changes.iter().zip(&local.penalties)) {
            *slope = penalty * (change - *slope);
        }
        operators.gradient(&mut gradient, 0.0, &self.send(&slopes), &x);
        self.fetch(gradient)
    }
}
