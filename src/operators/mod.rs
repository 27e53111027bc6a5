//! The linear maps of a QMP, on a back end: weights w → A(w) and B(w), and their adjoint.
//!
//! Weights have m + 1 entries, the objective's first. A block may be wider than k, or ragged: the
//! problem is then the same one with zero columns added to every Bᵢ.

mod gradients;
mod layout;
mod manifold;
mod merge;
mod row_gradient;
mod slack;
mod terms;

use std::cell::{OnceCell, RefCell, RefMut};
use std::rc::Rc;
use std::sync::Arc;

pub use gradients::{FEW_CONSTRAINTS, Gradients};
use layout::Both;
pub use layout::{Layout, MAX_DENSE};
pub use manifold::DeviceManifold;
pub use row_gradient::{Row, RowGradient};
pub use slack::SlackMatrix;
use terms::Terms;
pub use terms::{Along, Operand};

use crate::backend::{Backend, Pairs, Pattern, Recurrence, Vector};
use crate::linalg::{DeviceSparse, Sparse};
use crate::run::Monitor;

/// A(w), ready to multiply.
pub struct Assembled {
    /// On the merged pattern.
    pub values: Vector,
    pub term_weights: Vector,
}

impl Assembled {
    /// A matrix of the host, on any back end.
    pub fn on(&self, backend: &dyn Backend) -> Self {
        Self { values: self.values.host_on(backend), term_weights: self.term_weights.host_on(backend) }
    }

    /// The values that the layout's analysis takes, for a matrix on the host.
    pub fn factor_values(&self, layout: &Layout) -> std::borrow::Cow<'_, [f64]> {
        layout.factor_values(self.values.host(), self.term_weights.host())
    }
}

struct DenseLinear {
    blocks: Vec<Vector>,
    selection: Both<DeviceSparse>,
    selected: RefCell<Vector>,
}

pub struct Operators<'a> {
    pub backend: &'a dyn Backend,
    pub layout: &'a Layout,
    pub monitor: &'a Monitor<'a>,
    data: Rc<Data>,
}

/// The layout on the back end, and room for what passes between kernels. What a product does not need is sent on first use.
struct Data {
    pattern: Pattern,
    assembly: OnceCell<DeviceSparse>,
    terms: Option<Terms>,
    sparse_linear: OnceCell<Option<Both<DeviceSparse>>>,
    dense_linear: OnceCell<Option<DenseLinear>>,
    pairs: RefCell<Option<(Pairs, DeviceSparse, Vector)>>,
    /// The first k columns of a wider block.
    narrow: OnceCell<RefCell<Vector>>,
    identity: OnceCell<DeviceSparse>,
    passing: RefCell<Option<Assembled>>,
}

impl<'a> Operators<'a> {
    pub fn new(backend: &'a dyn Backend, layout: &'a Layout, monitor: &'a Monitor<'a>) -> Self {
        let data = Data {
            pattern: backend.pattern(&layout.pattern),
            assembly: OnceCell::new(),
            terms: layout.terms.as_ref().map(|terms| Terms::new(backend, terms)),
            sparse_linear: OnceCell::new(),
            dense_linear: OnceCell::new(),
            pairs: RefCell::default(),
            narrow: OnceCell::new(),
            identity: OnceCell::new(),
            passing: RefCell::default(),
        };
        Self { backend, layout, monitor, data: Rc::new(data) }
    }

    /// These operators of the host, or else new ones on a device.
    pub fn or_on(&self, device: Option<&'a dyn Backend>) -> Self {
        device.map_or_else(|| self.twin(self.backend), |device| Self::new(device, self.layout, self.monitor))
    }

    fn sparse_linear(&self) -> Option<&Both<DeviceSparse>> {
        self.data.sparse_linear.get_or_init(|| Some(self.layout.sparse_linear.as_ref()?.on(self.backend))).as_ref()
    }

    fn dense_linear(&self) -> Option<&DenseLinear> {
        let (backend, (blocks, selection)) = (self.backend, &self.layout.dense_linear);
        let send = |selection: &Both<Sparse>| DenseLinear {
            blocks: blocks.iter().map(|block| backend.constant(block)).collect(),
            selection: selection.on(backend),
            selected: RefCell::new(backend.zeros(blocks.len())),
        };
        self.data.dense_linear.get_or_init(|| selection.as_ref().map(send)).as_ref()
    }

    /// The same operators on another back end of the same type. They share all their arrays.
    pub fn twin<'b>(&self, backend: &'b dyn Backend) -> Operators<'b>
    where
        'a: 'b,
    {
        Operators { backend, layout: self.layout, monitor: self.monitor, data: Rc::clone(&self.data) }
    }

    /// The same under another monitor.
    pub fn under<'b>(&self, monitor: &'b Monitor<'b>) -> Operators<'b>
    where
        'a: 'b,
    {
        Operators { monitor, ..self.twin(self.backend) }
    }

    /// Frees the large arrays that are made on first use.
    pub fn release_room(&self) {
        self.data.pairs.take();
        self.data.passing.take();
    }

    /// A zero vector with an entry for each function.
    pub fn new_weights(&self) -> Vector {
        self.backend.zeros(self.layout.qmp.functions.count())
    }

    pub fn new_assembled(&self) -> Assembled {
        let terms = self.data.terms.as_ref().map_or(0, Terms::count);
        let values = self.backend.zeros(self.layout.pattern.columns.len());
        Assembled { values, term_weights: self.backend.zeros(terms) }
    }

    /// out = A(w).
    pub fn assemble(&self, out: &mut Assembled, weights: &Vector) {
        let assembly = self.data.assembly.get_or_init(|| self.layout.assembly.on(self.backend));
        self.backend.product(&mut out.values, 0.0, 1.0, assembly.times(weights, 1), None);
        if let Some(terms) = &self.data.terms {
            self.backend.product(&mut out.term_weights, 0.0, 1.0, terms.weights.forward.times(weights, 1), None);
        }
    }

    /// A(w) for weights that are on the host.
    pub fn assembled(&self, weights: &[f64]) -> Assembled {
        let mut matrix = self.new_assembled();
        self.assemble(&mut matrix, &self.backend.constant(&Arc::new(weights.to_vec())));
        matrix
    }

    /// The width of a block that is about to pass over the sparse data, which is counted.
    fn pass(&self, block: Operand<'_>) -> usize {
        let width = block.width(self.layout.qmp.n);
        self.monitor.counters.count_product(width, self.layout.qmp.k);
        width
    }

    /// Makes `along` that of this block, so that later calls need not pass over G for it.
    pub fn project(&self, along: &mut Along, x: &Vector) {
        if let Some(terms) = &self.data.terms {
            terms.project(self.backend, along, x, x.shape(self.layout.qmp.n).width);
        }
    }

    fn narrow(&self) -> RefMut<'_, Vector> {
        let new = || RefCell::new(self.backend.zeros(self.layout.qmp.n * self.layout.qmp.k));
        self.data.narrow.get_or_init(new).borrow_mut()
    }

    fn is_narrow(&self, block: &Vector) -> bool {
        block.ragged.is_none() && block.len == self.layout.qmp.n * self.layout.qmp.k
    }

    /// out = keep · out + x on the columns that the two have in common. `keep` must be 1 if `out` is the wider.
    pub fn add_columns(&self, out: &mut Vector, keep: f64, x: &Vector) {
        let (backend, n) = (self.backend, self.layout.qmp.n);
        if out.ragged.is_none() && x.ragged.is_none() {
            return backend.add_columns(out, keep, x, n);
        }
        let identity = || Sparse::from_rows(n, (0..n as u32).map(|row| [(row, 1.0)])).on(backend);
        backend.product(out, keep, 1.0, self.data.identity.get_or_init(identity).times(x, x.shape(n).width), None);
    }

    fn has_linear(&self) -> bool {
        self.layout.sparse_linear.is_some() || self.layout.dense_linear.1.is_some()
    }

    /// out = keep · out + A x, then ⟨x, out⟩ goes to `then`.
    pub fn apply<'v>(
        &self,
        out: &mut Vector,
        keep: f64,
        matrix: &Assembled,
        x: impl Into<Operand<'v>>,
        then: Option<Recurrence>,
    ) {
        self.apply_sum(out, keep, &[(matrix, x.into())], then);
    }

    /// x → A x.
    pub fn operator(&self, matrix: &Assembled) -> impl Fn(&mut Vector, &Vector, Option<Recurrence>) {
        move |out, x, then| self.apply(out, 0.0, matrix, x, then)
    }

    /// [`apply`](Self::apply) for a sum of such products, which share their pass over Gᵀ. `then` goes with the last.
    fn apply_sum(&self, out: &mut Vector, mut keep: f64, parts: &[(&Assembled, Operand)], then: Option<Recurrence>) {
        let (backend, pattern) = (self.backend, &self.data.pattern);
        if let Some(terms) = &self.data.terms {
            terms.apply_sum(backend, out, keep, parts, parts[0].1.width(self.layout.qmp.n));
            keep = 1.0;
        }
        for (at, (matrix, x)) in parts.iter().enumerate() {
            let product = pattern.times(&matrix.values, x.block, self.pass(*x));
            backend.product(out, keep, 1.0, product, then.filter(|_| at + 1 == parts.len()));
            keep = 1.0;
        }
    }

    /// out += B(w).
    pub fn add_linear(&self, out: &mut Vector, weights: &Vector) {
        let backend = self.backend;
        let add = |out: &mut Vector| {
            if let Some(sparse) = self.sparse_linear() {
                backend.product(out, 1.0, 1.0, sparse.forward.times(weights, 1), None);
            }
            if let Some(dense) = self.dense_linear() {
                let selected = &mut *dense.selected.borrow_mut();
                backend.product(selected, 0.0, 1.0, dense.selection.forward.times(weights, 1), None);
                backend.accumulate(out, &dense.blocks.iter().collect::<Vec<_>>(), selected);
            }
        };
        if self.is_narrow(out) {
            add(out);
        } else if self.has_linear() {
            let narrow = &mut *self.narrow();
            backend.add(narrow, 0.0, &[]);
            add(narrow);
            self.add_columns(out, 1.0, narrow);
        }
    }

    /// out = keep · out + A(w) x + B(w): the weighted sum of the functions' gradients at x.
    pub fn gradient<'v>(&self, out: &mut Vector, keep: f64, weights: &Vector, x: impl Into<Operand<'v>>) {
        self.apply_sum(out, keep, &[(&self.in_passing(weights), x.into())], None);
        self.add_linear(out, weights);
    }

    /// out += that gradient + A d, then ⟨d, out⟩ goes to `then`.
    pub fn add_gradient_and_product(
        &self,
        out: &mut Vector,
        (weights, x): (&Vector, Operand<'_>),
        (matrix, d): (&Assembled, Operand<'_>),
        then: Option<Recurrence>,
    ) {
        self.add_linear(out, weights);
        self.apply_sum(out, 1.0, &[(&self.in_passing(weights), x), (matrix, d)], then);
    }

    /// A(w), until the next call.
    fn in_passing(&self, weights: &Vector) -> RefMut<'_, Assembled> {
        let mut matrix =
            RefMut::map(self.data.passing.borrow_mut(), |room| room.get_or_insert_with(|| self.new_assembled()));
        self.assemble(&mut matrix, weights);
        matrix
    }

    /// outᵢ = ⟨Aᵢx, y⟩.
    pub fn bilinear<'v>(&self, out: &mut Vector, x: impl Into<Operand<'v>>, y: impl Into<Operand<'v>>) {
        let (x, y) = (x.into(), y.into());
        let (backend, width) = (self.backend, self.pass(x));
        let room = &mut *self.data.pairs.borrow_mut();
        let (pairs, sums, dots) = room.get_or_insert_with(|| {
            let (pairs, sums) = self.layout.pairs();
            (backend.pairs(&pairs), sums.on(backend), backend.zeros(pairs.len()))
        });
        backend.pair_dots(dots, pairs, x.block, y.block, width);
        backend.product(out, 0.0, 1.0, sums.times(dots, 1), None);
        if let Some(terms) = &self.data.terms {
            terms.add_bilinear(backend, out, [x, y], width);
        }
    }

    /// outᵢ = ⟨Aᵢx + Bᵢ, y⟩: each function's slope at x along y. At x = X + D/2 and y = D this is
    /// qᵢ(X + D) − qᵢ(X), free of cancellation.
    pub fn slopes<'v>(&self, out: &mut Vector, x: impl Into<Operand<'v>>, y: impl Into<Operand<'v>>) {
        let y = y.into();
        self.bilinear(out, x, y);
        self.add_linear_slopes(out, y.block);
    }

    /// outᵢ += ⟨Bᵢ, y⟩.
    fn add_linear_slopes(&self, out: &mut Vector, y: &Vector) {
        let backend = self.backend;
        let mut add = |y: &Vector| {
            if let Some(sparse) = self.sparse_linear() {
                backend.product(out, 1.0, 1.0, sparse.back.times(y, 1), None);
            }
            if let Some(dense) = self.dense_linear() {
                let selected = &mut *dense.selected.borrow_mut();
                backend.gram(selected, &dense.blocks.iter().collect::<Vec<_>>(), &[y]);
                backend.product(out, 1.0, 1.0, dense.selection.back.times(selected, 1), None);
            }
        };
        if self.is_narrow(y) {
            add(y);
        } else if self.has_linear() {
            let narrow = &mut *self.narrow();
            self.add_columns(narrow, 0.0, y);
            add(narrow);
        }
    }

    /// A function's B, if it is kept as a dense block.
    pub fn dense_block(&self, function: usize) -> Option<&Vector> {
        let owners = &self.layout.dense_linear.1.as_ref()?.forward.csr.columns;
        self.dense_linear()?.blocks.get(owners.binary_search(&(function as u32)).ok()?)
    }
}
