//! The kernels as WGSL compute shaders, through wgpu.

mod adapter;
mod bandwidth;
mod buffer;
mod cache;
pub mod catalogue;
mod device;
mod pipelines;
mod queue;
mod ragged;
mod reduce;
mod shader;
mod sparse;
#[cfg(feature = "internals")]
mod stopwatch;
mod tails;
pub mod tuning;

use std::cell::RefCell;
use std::sync::Arc;

pub use adapter::{Adapter, adapters, may_have_hardware};
use buffer::{ALIGNMENT, Buffer, Memory, QUAD, Window, pieces};
use device::Device;
use pipelines::Pipelines;
use queue::{Params, Queue, Shared};
use shader::{Kernel, LANES};
use sparse::DevicePattern;
pub use tuning::Tuning;

use super::scalars::HISTORY_STEPS;
use super::traffic::Traffic;
use super::{
    Backend, Csr, DualSet, DualStep, Factor, Opaque, Pairs, Pattern, Product, Recurrence, Scalars, Shape, Slot,
    SphereStep, TangentStep, Vector,
};
use crate::{Error, Precision, Result, Work};

/// The vectors that `accumulate` and `gram` bind at once, within 8 storage buffers for a stage.
const TERMS: usize = 5;

/// The most arrays that a streaming kernel walks: the terms, one more, and its partial sums.
const STREAMS: usize = TERMS + 2;

/// The GPU back end: one device, in one precision.
pub struct Gpu {
    info: wgpu::AdapterInfo,
    queue: RefCell<Queue>,
    tuning: Tuning,
    max_groups: usize,
    scalars: Arc<Buffer>,
    /// Fills the bindings that a specialised kernel does not read.
    unused: Buffer,
    /// For partial sums. The levels of a reduction write to them in turn.
    scratch: RefCell<[Arc<Buffer>; 2]>,
    /// The starts of the rows of the last few ragged blocks.
    shapes: RefCell<Vec<(Shape, Arc<Buffer>)>>,
}

fn array(vector: &Vector) -> &Buffer {
    vector.data.get()
}

impl Gpu {
    /// `Precision::Auto` is f64 if the device has it. With no `tuning`, takes the one that suits the adapter.
    pub fn new(device: wgpu::Device, queue: wgpu::Queue, precision: Precision, tuning: Option<Tuning>) -> Result<Self> {
        let (limits, info) = (device.limits(), device.adapter_info());
        adapter::check_limits(&limits)?;
        let has_f64 = device.features().contains(wgpu::Features::SHADER_F64);
        if precision == Precision::F64 && !has_f64 {
            let cause = format!("the device {} has no f64; mixed precision reaches the same accuracy", info.name);
            return Err(Error::device(cause));
        }
        let real = if has_f64 && precision != Precision::Mixed { 8 } else { 4 };
        let tuning = tuning.unwrap_or(if adapter::is_software(&info) { Tuning::SOFTWARE } else { Tuning::HARDWARE });
        let shared = Shared { memory: Memory::new(), traffic: Traffic::new(real), pipelines: Pipelines::new(&device) };
        let gpu = Self::sharing(Device::new(device, queue), shared, tuning)?;
        // A software adapter leaves no core idle.
        if !gpu.is_software() {
            gpu.queue.borrow_mut().ahead = gpu.likely_kernels(has_f64);
        }
        Ok(gpu)
    }

    fn sharing(device: Device, shared: Shared, mut tuning: Tuning) -> Result<Self> {
        let (limits, info, real) = (device.raw.limits(), device.raw.adapter_info(), shared.traffic.real_bytes());
        // A window may start up to an alignment of the widest element before the range that it holds.
        let bindable = (limits.max_storage_buffer_binding_size as usize / real).saturating_sub(4 * ALIGNMENT);
        tuning.window = (tuning.window.min(bindable) / ALIGNMENT).max(1) * ALIGNMENT;
        let mut queue = Queue::new(device, shared, tuning.submission_bytes)?;
        let [unused, first, second] = [(); 3].map(|()| queue.allocate(1, real));
        queue.device.check()?;
        let max_groups = limits.max_compute_workgroups_per_dimension.min(65535) as usize;
        let (scalars, scratch) = (Arc::clone(&queue.scalars), RefCell::new([first, second].map(Arc::new)));
        Ok(Self { info, tuning, max_groups, scalars, unused, scratch, shapes: RefCell::default(), queue: queue.into() })
    }

    /// Those that no width enters, and in f64 those of the proof's Lanczos run on four columns.
    fn likely_kernels(&self, has_f64: bool) -> Vec<(Kernel, bool)> {
        let combine = |[keep, terms, norm]: [usize; 3]| self.combining(keep, terms, norm);
        let sum = |(name, terms)| self.by_quads(name, &[("TERMS", terms)]);
        let of_lanczos = [[0, 1, 0], [1, 1, 1], [1, 2, 1], [1, 0, 0]].map(combine).into_iter();
        let of_lanczos = of_lanczos.chain([("gram", 1), ("accumulate", TERMS)].map(sum));
        let of_lanczos = of_lanczos.chain(["sequence", "recurrence"].map(|name| Kernel::new(name, 1, &[])));
        let own = of_lanczos.clone().chain([[0, 0, 0], [0, 2, 0], [1, 1, 0], [1, 2, 0]].map(combine));
        let own = own.chain([false, true].map(|keep| self.multiplying(1, [keep, true, false])));
        let of_proof = [self.multiplying(QUAD, [false, true, false]), self.multiplying(QUAD, [true, false, false])];
        let of_proof = of_lanczos.chain(of_proof).chain([self.streaming("scale_rows", &[("WIDTH", QUAD)])]);
        let own = own.map(|kernel| (kernel, self.real_bytes() == 8));
        own.chain(of_proof.filter(|_| has_f64).map(|kernel| (kernel, true))).collect()
    }

    fn combining(&self, keep: usize, terms: usize, norm: usize) -> Kernel {
        self.by_quads("combine", &[("KEEP", keep), ("TERMS", terms), ("NORM", norm)])
    }

    pub fn name(&self) -> String {
        self.info.name.clone()
    }

    pub fn is_software(&self) -> bool {
        adapter::is_software(&self.info)
    }

    pub fn handles(&self) -> (wgpu::Device, wgpu::Queue) {
        let device = &self.queue.borrow().device;
        (device.raw.clone(), device.queue.clone())
    }

    /// It was lost, or ran out of memory, and will do no more work.
    pub fn has_failed(&self) -> bool {
        self.queue.borrow().device.check().is_err()
    }

    /// From now on, an array that takes the total over this many bytes is a failure.
    pub fn limit_memory(&self, limit: Option<u64>) {
        self.queue.borrow_mut().memory.limit = limit;
    }

    /// It fails after this many more dispatches, which ends whatever runs on it.
    pub fn limit_dispatches(&self, limit: Option<u64>) {
        let made = self.work().dispatches;
        self.queue.borrow_mut().dispatch_limit = limit.map(|limit| made + limit);
    }

    /// It has reached the limit on dispatches.
    pub fn is_spent(&self) -> bool {
        self.queue.borrow().is_spent()
    }

    /// Frees the memory of dropped vectors. Pipelines stay.
    pub fn trim(&self) {
        self.shapes.borrow_mut().clear();
        self.queue.borrow_mut().collect_garbage();
        self.queue.borrow().pipelines.settle();
    }

    #[cfg(feature = "internals")]
    pub fn workgroups(&self) -> u64 {
        self.queue.borrow().workgroups
    }

    #[cfg(feature = "internals")]
    pub fn submissions(&self) -> u64 {
        self.queue.borrow().submissions
    }

    fn real_bytes(&self) -> usize {
        self.scalars.element_bytes
    }

    fn count(&self, passes: usize, like: &Vector) {
        self.queue.borrow().traffic.stream(passes, like);
    }

    /// The most items in one dispatch whose arrays advance by one element for each.
    fn slab(&self, per_lane: usize) -> usize {
        let in_a_submission = (self.tuning.submission_bytes / (STREAMS * self.real_bytes())).max(ALIGNMENT);
        self.tuning.window.min(self.max_groups * LANES * per_lane).min(in_a_submission / ALIGNMENT * ALIGNMENT)
    }

    /// Dispatches a kernel with the scalars bound first. One that gathers says how many `bytes` it
    /// moves, and any other passes once over its windows.
    fn dispatch(&self, kernel: &Kernel, windows: &[Window<'_>], params: &Params, groups: usize, bytes: Option<usize>) {
        let bytes = bytes.unwrap_or_else(|| windows.iter().map(Window::bytes).sum());
        let windows: Vec<Window<'_>> = std::iter::once(self.scalars.whole()).chain(windows.iter().copied()).collect();
        self.queue.borrow_mut().dispatch(kernel, &windows, params, groups, bytes);
    }

    /// [`Self::dispatch`] over `params.items`. Returns its workgroups.
    fn launch(&self, kernel: &Kernel, windows: &[Window<'_>], params: &Params, bytes: Option<usize>) -> usize {
        let groups = kernel.groups(params.items.len());
        self.dispatch(kernel, windows, params, groups, bytes);
        groups
    }

    fn streaming(&self, name: &'static str, constants: &[(&'static str, usize)]) -> Kernel {
        Kernel::new(name, self.tuning.elements_per_lane, constants)
    }

    /// A streaming kernel that moves four reals at a time, with as many reals for each lane.
    fn by_quads(&self, name: &'static str, constants: &[(&'static str, usize)]) -> Kernel {
        Kernel::new(name, self.tuning.elements_per_lane / QUAD, constants).packed(QUAD)
    }

    /// The workgroups of [`Self::stream`], and so the partial sums of each of its reductions.
    fn stream_groups(&self, len: usize) -> usize {
        let per_lane = self.tuning.elements_per_lane;
        pieces(0..len, self.slab(per_lane)).map(|slab| slab.len().div_ceil(LANES * per_lane)).sum()
    }

    /// Runs an elementwise kernel. It binds `lead` if there is one, then `arrays`, then the partial sums of `sums`
    /// reductions if there are any. Returns the number of partial sums in each.
    fn stream(
        &self,
        kernel: &Kernel,
        lead: Option<Window<'_>>,
        arrays: &[Option<&Vector>],
        sums: usize,
        mut params: Params,
    ) -> usize {
        let len = arrays.iter().flatten().next().map_or(0, |vector| vector.len);
        let all_sums = sums * self.stream_groups(len);
        let partials = self.partials(all_sums);
        for slab in pieces(0..len, self.slab(kernel.items * kernel.pack)) {
            let own = arrays.iter().map(|vector| vector.map_or(self.unused.whole(), |v| array(v).window(slab.clone())));
            let windows: Vec<Window<'_>> =
                lead.into_iter().chain(own).chain((sums > 0).then(|| partials.window(0..all_sums))).collect();
            (params.items, params.reals) = (0..slab.len().div_ceil(kernel.pack), slab.len());
            params.partial += self.launch(kernel, &windows, &params, None);
        }
        params.partial
    }

    /// The partial sums of ⟨left[t], right⟩ for up to [`TERMS`] vectors. Returns how many each has.
    fn partial_dots(&self, left: &[&Vector], right: &Vector) -> usize {
        self.count(left.len() + 1, right);
        let arrays: Vec<Option<&Vector>> = (0..TERMS).map(|t| left.get(t).copied()).chain([Some(right)]).collect();
        let params = Params::new(&[], &[self.stream_groups(right.len)]);
        self.stream(&self.by_quads("gram", &[("TERMS", left.len())]), None, &arrays, left.len(), params)
    }

    /// Runs a kernel whose items are `common` columns of each row, of blocks with these widths.
    fn by_rows(&self, kernel: &Kernel, height: usize, common: usize, blocks: &[(&Vector, usize)], mut params: Params) {
        let widest = blocks.iter().map(|block| block.1).max().unwrap_or(1).max(1);
        for rows in pieces(0..height, self.slab(kernel.items) / widest) {
            params.items = rows.start * common..rows.end * common;
            let windows: Vec<Window<'_>> =
                blocks.iter().map(|&(block, width)| array(block).rows(&rows, width)).collect();
            self.launch(kernel, &windows, &params, None);
        }
    }

    /// Runs a kernel that gives each row a team of lanes. The first array is a block, and the last has a number for
    /// each row. Returns the number of partial sums.
    fn by_row_teams(&self, name: &'static str, arrays: &[&Vector]) -> usize {
        let height = arrays[arrays.len() - 1].len;
        let width = arrays[0].len / height;
        let kernel = self.by_teams(name, width, &[]);
        let slabs = pieces(0..height, (self.slab(width) / width).min(self.max_groups * kernel.items_per_group()));
        let sums = slabs.clone().map(|rows| kernel.groups(rows.len())).sum();
        let (partials, mut params) = (self.partials(sums), Params::default());
        for rows in slabs {
            let own = arrays.iter().map(|vector| array(vector).rows(&rows, vector.len / height));
            let windows: Vec<Window<'_>> = own.chain([partials.window(0..sums)]).collect();
            params.items = rows;
            params.partial += self.launch(&kernel, &windows, &params, None);
        }
        sums
    }
}

impl Backend for Gpu {
    fn precision(&self) -> Precision {
        if self.real_bytes() == 8 { Precision::F64 } else { Precision::Mixed }
    }

    fn twin_in_f64(&self) -> Option<Box<dyn Backend>> {
        let (device, queue) = self.handles();
        if !device.features().contains(wgpu::Features::SHADER_F64) {
            return None;
        }
        let own = &mut *self.queue.borrow_mut();
        // The twin may need the room of the dropped arrays.
        own.drain();
        Some(Box::new(Self::sharing(Device::new(device, queue), own.shared(size_of::<f64>()), self.tuning).ok()?))
    }

    fn batch(&self, reals: usize) -> usize {
        (self.tuning.reals_per_read / reals.max(1)).clamp(1, HISTORY_STEPS)
    }

    fn work(&self) -> Work {
        self.queue.borrow().traffic.work()
    }

    fn kernel_seconds(&self) -> f64 {
        self.queue.borrow().traffic.seconds()
    }

    fn zeros(&self, len: usize) -> Vector {
        Vector { len, data: Opaque::new(self.queue.borrow_mut().allocate(len, self.real_bytes())), ragged: None }
    }

    fn constant(&self, values: &Arc<Vec<f64>>) -> Vector {
        let mut vector = self.zeros(values.len());
        self.write(&mut vector, 1.0, values);
        vector
    }

    fn pattern(&self, csr: &Arc<Csr>) -> Pattern {
        Pattern(Opaque::new(self.upload_pattern(csr)))
    }

    fn pairs(&self, pairs: &Arc<Vec<[u32; 2]>>) -> Pairs {
        Pairs(Opaque::new(self.queue.borrow_mut().indices(pairs)))
    }

    fn write(&self, out: &mut Vector, scale: f64, values: &[f64]) {
        self.queue.borrow_mut().write(array(out), scale, values);
    }

    fn read(&self, vector: &Vector) -> Result<Vec<f64>> {
        Ok(self.queue.borrow_mut().read_all(&[array(vector)])?.remove(0))
    }

    fn write_scalars(&self, scalars: &Scalars) {
        self.queue.borrow_mut().write(&self.scalars, 1.0, &scalars.0);
    }

    fn read_all(&self, vectors: &[&Vector]) -> Result<(Scalars, Vec<Vec<f64>>)> {
        let buffers: Vec<&Buffer> = std::iter::once(&*self.scalars).chain(vectors.iter().copied().map(array)).collect();
        let mut all = self.queue.borrow_mut().read_all(&buffers)?;
        let scalars = all.remove(0);
        Ok((Scalars(std::array::from_fn(|slot| scalars[slot])), all))
    }

    fn product(&self, out: &mut Vector, keep: f64, scale: f64, product: Product<'_>, then: Option<Recurrence>) {
        let passes = 1 + usize::from(keep != 0.0) + usize::from(then.is_some());
        let csr = &product.pattern.0.get::<DevicePattern>().csr;
        self.queue.borrow().traffic.product(csr, out, passes);
        let Some(shapes) = product.ragged_shapes(out, csr) else {
            return self.multiply(out, keep, scale, product, then);
        };
        self.multiply_ragged(out, keep, scale, product, shapes.each_ref());
        then.into_iter().for_each(|recurrence| self.dot(product.block, out, recurrence));
    }

    fn pair_dots(&self, out: &mut Vector, pairs: &Pairs, x: &Vector, y: &Vector, width: usize) {
        self.queue.borrow().traffic.pair_dots(out.len, x, width);
        self.sample_pairs(out, pairs.0.get(), x, y, width);
    }

    fn combine(&self, out: &mut Vector, keep: Factor, terms: &[(Factor, &Vector)], then: Option<Recurrence>) {
        let reads_out = usize::from(keep != 0.0.into());
        self.count(1 + reads_out + terms.len(), out);
        let kernel = self.combining(reads_out, terms.len(), usize::from(then.is_some()));
        let arrays = [terms.first().map(|term| term.1), terms.get(1).map(|term| term.1), Some(&*out)];
        let factors: Vec<Factor> = std::iter::once(keep).chain(terms.iter().map(|term| term.0)).collect();
        let sums = self.stream(&kernel, None, &arrays, 1, Params::new(&factors, &[]));
        then.into_iter().for_each(|recurrence| self.finish(sums, recurrence));
    }

    fn accumulate(&self, out: &mut Vector, basis: &[&Vector], weights: &Vector) {
        for run in pieces(0..basis.len(), TERMS) {
            self.count(2 + run.len(), out);
            let terms = (0..TERMS).map(|t| basis[run.clone()].get(t).copied());
            let arrays: Vec<Option<&Vector>> = terms.chain([Some(&*out)]).collect();
            let kernel = self.by_quads("accumulate", &[("TERMS", run.len())]);
            let params = Params::new(&[], &[run.start]);
            self.stream(&kernel, Some(array(weights).window(run)), &arrays, 0, params);
        }
    }

    fn dot(&self, x: &Vector, y: &Vector, then: Recurrence) {
        self.finish(self.partial_dots(&[x], y), then);
    }

    fn gram(&self, out: &mut Vector, left: &[&Vector], right: &[&Vector]) {
        for (j, vector) in right.iter().enumerate() {
            for run in pieces(0..left.len(), TERMS) {
                let sums = self.partial_dots(&left[run.clone()], vector);
                self.finish_into(run.len(), sums, array(out), [run.start * right.len() + j, right.len()]);
            }
        }
    }

    fn scale_rows(&self, out: &mut Vector, weights: &Vector, x: &Vector) {
        self.count(2, x);
        self.count(1, weights);
        let width = x.len / weights.len.max(1);
        let kernel = self.streaming("scale_rows", &[("WIDTH", width)]);
        self.by_rows(&kernel, weights.len, width, &[(weights, 1), (x, width), (out, width)], Params::default());
    }

    fn add_columns(&self, out: &mut Vector, keep: f64, x: &Vector, height: usize) {
        self.count(2 + usize::from(keep != 0.0), if x.len < out.len { x } else { out });
        let (out_width, width) = (out.len / height, x.len / height);
        let common = width.min(out_width);
        let kernel = self.streaming("add_columns", &[("WIDTH", common), ("KEEP", usize::from(keep != 0.0))]);
        let params = Params::new(&[keep.into()], &[out_width, width]);
        self.by_rows(&kernel, height, common, &[(x, width), (out, out_width)], params);
    }

    fn cg_step(&self, x: &mut Vector, r: &mut Vector, p: &Vector, ap: &Vector, then: Option<Recurrence>) {
        self.count(6, p);
        let kernel = self.by_quads("cg_step", &[("NORM", usize::from(then.is_some()))]);
        let sums = self.stream(&kernel, None, &[p, ap, x, r].map(Some), 1, Params::default());
        then.into_iter().for_each(|recurrence| self.finish(sums, recurrence));
    }

    fn tangent_step(&self, step: TangentStep<'_>) {
        let TangentStep { x, weights, direction, image, solution, residual } = step;
        self.count(8, x);
        self.count(1, weights);
        let sums = self.by_row_teams("tangent_step", &[x, direction, image, solution, residual, weights]);
        self.finish(sums, Recurrence::CgResidual);
    }

    fn noise(&self, out: &mut Vector, scale: f64, seed: u32) {
        self.count(1, out);
        let params = Params::new(&[scale.into()], &[seed as usize]);
        self.by_rows(&self.streaming("noise", &[]), out.len, 1, &[(out, 1)], params);
    }

    fn sphere_step(&self, step: SphereStep<'_>) {
        let SphereStep { x, ahead, gradient, sizes, multipliers, norms } = step;
        self.count(5, x);
        self.count(3, sizes);
        let sums = self.by_row_teams("sphere_step", &[gradient, sizes, x, ahead, multipliers, norms]);
        self.finish(sums, Recurrence::Momentum);
    }

    fn inverse_cholesky(&self, triangles: &mut Vector, shape: &Shape) {
        self.count(2, triangles);
        let (kernel, starts) = (Kernel::new("inverse_cholesky", 1, &[]), self.row_starts(shape));
        for rows in self.ragged_windows(shape).into_iter().flat_map(|rows| pieces(rows, self.slab(1))) {
            let windows = [starts.window(rows.start..rows.end + 1), array(triangles).window(shape.spans(&rows))];
            self.launch(&kernel, &windows, &Params::default().over(rows), None);
        }
    }

    fn dual_step(&self, step: DualStep<'_>, then: Recurrence) {
        let DualStep { weights, forms, constants, penalties, lower, upper } = step;
        self.count(7, weights);
        let arrays = [forms, constants, penalties, lower, upper, weights].map(Some);
        self.finish(self.stream(&self.streaming("dual_step", &[]), None, &arrays, 1, Params::default()), then);
    }

    fn ritz(&self, weights: &mut Vector, level: f64) {
        // Each round gains as many bits as it takes to number the lanes.
        let rounds = (1.0 - self.epsilon().log2()) / f64::from(LANES.ilog2());
        let params =
            Params::new(&[level.into(), self.epsilon().into()], &[rounds.ceil() as usize]).over(0..weights.len);
        self.dispatch(&Kernel::new("ritz", 1, &[]), &[array(weights).whole()], &params, 1, None);
    }

    fn project(&self, y: &mut Vector, set: &DualSet) {
        self.count(5 + set.radius.map_or(0, |_| 3 * set.rounds), y);
        let mut t = Factor::from(1.0);
        if let Some(radius) = set.radius {
            t = 0.0.into();
            for _ in 0..set.rounds {
                let measure = |clamped: usize| {
                    let kernel = self.streaming("project_measure", &[("CLAMPED", clamped)]);
                    self.stream(&kernel, None, &[y, &set.centre, &set.lower].map(Some), 1, Params::new(&[t], &[]))
                };
                self.finish(measure(0), Recurrence::Store(Slot::BallFree));
                self.finish_ball(measure(1), radius);
                t = Slot::BallScale.times(1.0);
            }
        }
        let arrays = [&set.centre, &set.lower, &set.upper, y].map(Some);
        self.stream(&self.streaming("project", &[]), None, &arrays, 0, Params::new(&[t], &[]));
    }
}
