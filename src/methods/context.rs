//! What stays fixed while the methods run on one problem and one back end.

use super::DEFAULTS;
use crate::Qmp;
use crate::backend::{Backend, Cpu};
use crate::certificate::Certifier;
use crate::operators::{Layout, Operators};
use crate::presolve::Model;
use crate::run::{Kernels, Monitor};

/// Where the methods run, and within which limits.
#[derive(Clone, Copy, Default)]
pub struct Placement<'a> {
    /// With none, the kernels run on the host in f64.
    pub backend: Option<&'a dyn Backend>,
    /// A method may put the CPU in f32 in their place.
    pub may_use_f32: bool,
    pub max_rank: Option<usize>,
    /// The first-order steps start with at least this many columns, and halt for a GPU at the second number.
    pub first_width: usize,
    pub gpu_width: Option<usize>,
}

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub certifier: &'a Certifier<'a>,
    pub device: &'a Operators<'a>,
    pub placement: Placement<'a>,
}

/// Puts the problem on the back end, and lends the context to `work`.
pub fn with_context<R>(
    certifier: &Certifier<'_>,
    placement: Placement<'_>,
    work: impl for<'c> FnOnce(&'c Context<'c>) -> R,
) -> R {
    // A CPU of its own counts the methods' kernels apart from the work that stays on the host.
    let (cpu, host) = (Cpu::<f64>::default(), &certifier.host);
    let device =
        placement.backend.map_or_else(|| host.twin(&cpu), |other| Operators::new(other, host.layout, host.monitor));
    let result = work(&Context { certifier: &certifier.beside(placement.backend), device: &device, placement });
    host.monitor.counters.count_kernels(Kernels::Host, cpu.spent());
    result
}

/// The effort of some passes over the data with this many columns in all, and of the vector work around them. Effort is
/// in multiplications of a sparse product.
pub fn effort_of(layout: &Layout, passes: f64, columns: f64) -> f64 {
    let (qmp, product) = (&layout.qmp, layout.product_cost() as f64);
    let per_pass = DEFAULTS.pass_overhead + (qmp.functions.entries().len() + qmp.m()) as f64;
    passes * (per_pass + product) + columns * (product + DEFAULTS.vector_passes * qmp.n as f64)
}

impl<'a> Context<'a> {
    pub fn model(&self) -> &'a Model<'a> {
        self.certifier.model
    }

    pub fn qmp(&self) -> &'a Qmp {
        &self.model().qmp
    }

    pub fn backend(&self) -> &'a dyn Backend {
        self.device.backend
    }

    pub fn monitor(&self) -> &'a Monitor<'a> {
        self.certifier.host.monitor
    }

    /// The back end's vectors are of the certifier's kind.
    pub fn runs_on_host(&self) -> bool {
        self.placement.backend.is_none()
    }

    /// That of the solve so far.
    pub fn effort(&self) -> f64 {
        let tally = self.monitor().counters.tally();
        effort_of(self.device.layout, tally.passes, tally.columns) + tally.other
    }
}
