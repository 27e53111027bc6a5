//! A QMP whose constraints give each variable two values, as xᵢ² = xᵢ or xᵢ² = 1 does.
//!
//! It is posed about the middle of those values, where its rows lie on spheres, and is rounded as a cut.

use super::{Entry, Function, FunctionRef, Functions, Graph, Kind, Linear, Posed, Qmp, summed};
use crate::linalg::{Tall, add_row, exact_sum, two_sum};

pub struct Binary {
    /// For each variable, the middle of its two values and their distance from that.
    centres: Vec<f64>,
    radii: Vec<f64>,
    /// About the centres.
    objective: Function,
}

/// The row, the centre and the constraint about that, if no digit is lost on the way.
fn centred(function: FunctionRef<'_>) -> Option<(usize, f64, Function)> {
    let (&[entry], [], false) = (function.matrix, function.rank_one, function.inequality) else { return None };
    let mut slopes = function.linear.entries(1);
    let slope = slopes.next().map_or(Some(0.0), |own| (own.row == entry.row).then_some(own.value))?;
    let (centre, is_alone) = (0.0 - slope / entry.value, entry.row == entry.col && slopes.next().is_none());
    let (constant, lost) = two_sum(function.constant, slope * centre / 2.0);
    let is_power_of_two = centre.to_bits() << 12 == 0 && centre.mul_add(entry.value, slope) == 0.0;
    let own = Function { matrix: vec![entry], constant, ..Function::default() };
    (is_alone && is_power_of_two && lost == 0.0 && constant / entry.value < 0.0).then_some((entry.at().0, centre, own))
}

impl Binary {
    /// `None` for any other QMP.
    pub fn posed(qmp: &Qmp) -> Option<Posed<'static>> {
        let is_plain = qmp.k == 1 && qmp.m() == qmp.n && qmp.objective().rank_one.is_empty();
        (is_plain && qmp.remainders().count() <= 1).then_some(())?;
        let (mut centres, mut radii, mut constraints) = (vec![0.0; qmp.n], vec![0.0; qmp.n], Vec::new());
        for function in qmp.constraints() {
            let (row, centre, own) = centred(function).filter(|own| radii[own.0] == 0.0)?;
            (centres[row], radii[row]) = (centre, (-2.0 * own.constant / own.matrix[0].value).sqrt());
            constraints.push(own);
        }
        if centres.iter().all(|&centre| centre == 0.0) {
            let kind = Box::new(Self { centres, radii, objective: qmp.objective().owned() });
            return Some(Posed { qmp: qmp.clone(), kind });
        }
        // Each product with a centre is exact, and so are the sums with their remainders.
        let parts = || std::iter::once(qmp.objective()).chain(qmp.remainders().map(|own| own.1));
        let pulls =
            || parts().flat_map(FunctionRef::both_triangles).map(|(row, col, a)| Entry::new(row, 0, a * centres[col]));
        let slopes = || parts().flat_map(|part| part.linear.entries(1));
        let at_centre = pulls().map(|pull| pull.times(0.5)).chain(slopes()).map(|own| own.value * centres[own.at().0]);
        let constant = exact_sum(at_centre.chain(parts().map(|part| part.constant)));
        let [linear, lost] = summed(pulls().chain(slopes()).collect()).map(Linear::Sparse);
        let objective =
            Function { matrix: qmp.objective().matrix.to_vec(), linear, constant: constant.0, ..Function::default() };
        let matrix = qmp.remainders().flat_map(|own| own.1.matrix).copied().collect();
        let lost = Function { matrix, linear: lost, constant: constant.1, ..Function::default() };
        let is_finite = constant.0.is_finite() && objective.view().linear.entries(1).all(|own| own.value.is_finite());
        let functions: Functions = std::iter::once(objective.clone()).chain(constraints).collect();
        let qmp = Qmp::from_tidy(qmp.n, 1, functions).with_remainder([(0, lost)]);
        is_finite.then(|| Posed { qmp, kind: Box::new(Self { centres, radii, objective }) })
    }

    fn moved(&self, mut x: Tall, sign: f64) -> Tall {
        self.centres.iter().enumerate().for_each(|(row, centre)| x.row_mut(row)[0] += sign * centre);
        x
    }
}

impl Kind for Binary {
    fn own_x(&self, x: Tall) -> Tall {
        self.moved(x, 1.0)
    }

    fn posed_x(&self, own: Tall) -> Tall {
        self.moved(own, -1.0)
    }

    /// The signs are the sides of a cut, against a further vertex that stands for 1.
    fn assignment(&self, relaxed: &dyn Fn() -> Tall, seed: u64) -> Option<Tall> {
        let relaxed = self.posed_x(relaxed());
        let (n, radius) = (self.radii.len(), |row: u32| self.radii[row as usize]);
        let couplings = self.objective.matrix.iter().map(|entry| entry.times(radius(entry.row) * radius(entry.col)));
        let fields =
            self.objective.view().linear.entries(1).map(|own| Entry::new(own.at().0, n, own.value * radius(own.row)));
        let graph = Graph::from_edges(n + 1, couplings.chain(fields).collect()).ok()?;
        let factor = Tall::from_rows(n + 1, relaxed.width, |row, out| {
            add_row(out, 1.0, if row < n { relaxed.row(row) } else { &[1.0] })
        });
        let sides = graph.round(&factor.to_matrix(), seed).ok()?.sides;
        Some(self.own_x(Tall::from_rows(n, 1, |row, out| out[0] = f64::from(sides[row] * sides[n]) * self.radii[row])))
    }
}
