//! Gauss–Newton steps onto the set where the constraints hold.

use super::sums::{bilinear, linear};
use super::{DEFAULTS, relative};
use crate::linalg::{Sparse, Tall, add_row, least_norm, worst};
use crate::operators::{Row, RowGradient};
use crate::problem::Exact;
use crate::run::{Monitor, Stall, Step};

/// Moves X until each violation is within `accuracy` of its terms, for as long as that goes well. Each
/// row moves in proportion to its scale. An inequality that was once violated is held just inside.
pub fn restore(data: Exact<'_>, x: &mut Tall, scales: &[f64], accuracy: f64, monitor: &Monitor<'_>) -> Step<()> {
    let (constraints, k, shape, mut gradient) = (data.qmp.constraints(), data.qmp.k, x.shape(), RowGradient::default());
    let mut is_held: Vec<bool> = constraints.clone().map(|function| !function.inequality).collect();
    let mut stall = Stall::new(DEFAULTS.gain_of_restoring);
    for _ in 0..DEFAULTS.restoring_steps {
        monitor.check()?;
        let (norms, values) = (x.row_norms(), data.values(x));
        let error = worst(constraints.clone().zip(&values[1..]).map(|(function, &value)| {
            let terms = bilinear(function, [x, x], [&norms, &norms])[1] / 2.0 + linear(function, k, x, &norms)[1];
            relative(function.violation(value), terms + function.constant.abs())
        }));
        if error <= accuracy || stall.update(error, 1) > DEFAULTS.idle_restoring_steps {
            break;
        }
        let (mut rows, mut sides, mut entries) = (Vec::new(), Vec::new(), 0);
        for ((function, &value), is_held) in constraints.clone().zip(&values[1..]).zip(&mut is_held) {
            *is_held |= value > 0.0;
            if *is_held {
                gradient.load(function, k, x);
                entries += gradient.rows().map(|row| row.gradient.len()).sum::<usize>();
                if entries > DEFAULTS.jacobian_entries {
                    return Ok(());
                }
                let row = gradient.rows().flat_map(|Row { index, gradient, .. }| {
                    shape.span(index).zip(gradient).map(move |(at, slope)| (at as u32, scales[index] * slope))
                });
                rows.push(row.collect::<Vec<_>>());
                let resolution: f64 = gradient.rows().map(|row| f64::EPSILON * row.slope() * norms[row.index]).sum();
                sides.push(-value - if function.inequality { resolution } else { 0.0 });
            }
        }
        let step = least_norm(&Sparse::from_rows(x.values.len(), rows), &sides, monitor)?;
        (0..shape.height).for_each(|row| add_row(x.row_mut(row), scales[row], &step[shape.span(row)]));
    }
    Ok(())
}
