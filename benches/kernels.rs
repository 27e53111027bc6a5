//! The bandwidth of each kernel on arrays far larger than the cache, beside a STREAM triad.

mod common;

use std::hint::black_box;
use std::sync::Arc;
use std::time::Instant;

use certsdp::Precision;
use certsdp::internals::{Backend, Cpu, Csr, DualSet, Gpu, Product, Random, Recurrence, Scalars, Slot, Vector, zeroed};
use clap::Parser;
use common::table::{self, rounded};
use common::{Fallible, Selection, machine};
use rayon::prelude::*;

/// The columns of a block, and the entries in a row of the sparse matrix, as in the paper's family.
const WIDTH: usize = 10;

/// The share of the triad that a streaming kernel should reach.
const TARGET: f64 = 0.7;

/// Measures the bandwidth of each kernel on each back end, beside a STREAM triad.
#[derive(Parser)]
#[command(after_help = "A case is named like cpu-f64/dot, cpu-f32/gram, vulkan-f32/product or gl-f32/project.")]
struct Args {
    #[command(flatten)]
    selection: Selection,
    /// The size of each array. Ten are in use, and each should be several times the largest cache
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(1..=4000))]
    megabytes: u32,
    /// Report the best of this many runs
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: u32,
}

/// McCalpin's a = b + s·c in plain Rust, on the CPU back end's threads and kind of memory.
struct Triad([Vec<f64>; 3]);

impl Triad {
    fn new(len: usize) -> Self {
        let mut arrays = [(); 3].map(|()| zeroed(len));
        arrays.iter_mut().for_each(|array| array.par_chunks_mut(1 << 16).for_each(|chunk| chunk.fill(1.0)));
        Self(arrays)
    }

    fn bytes_per_second(&mut self) -> f64 {
        let ([a, b, c], scale, started) = (&mut self.0, black_box(3.0), Instant::now());
        (a.par_chunks_mut(1 << 16), b.par_chunks(1 << 16), c.par_chunks(1 << 16))
            .into_par_iter()
            .for_each(|(a, b, c)| a.iter_mut().zip(b).zip(c).for_each(|((a, b), c)| *a = b + scale * c));
        (24 * black_box(a).len()) as f64 / started.elapsed().as_secs_f64()
    }
}

/// What the kernels work on.
struct Operands {
    out: Vector,
    other_out: Vector,
    inputs: [Vector; 4],
    few: Vector,
    few_out: Vector,
    /// One real for each row of a block.
    column: Vector,
    column_out: Vector,
    set: DualSet,
    pattern: certsdp::internals::Pattern,
    pairs: certsdp::internals::Pairs,
}

impl Operands {
    fn new(backend: &dyn Backend, rows: usize) -> Self {
        let (len, mut random) = (rows * WIDTH, Random::new(0));
        let ones = vec![1.0; len];
        let filled = |len: usize, value: f64| {
            let mut vector = backend.zeros(len);
            backend.write(&mut vector, value, &ones[..len]);
            vector
        };
        let mut columns: Vec<u32> = (0..len).map(|_| random.below(rows) as u32).collect();
        columns.chunks_mut(WIDTH).for_each(<[u32]>::sort_unstable);
        let pairs = (0..rows).map(|row| [row as u32, random.below(rows) as u32]).collect();
        let starts = (0..=rows).map(|row| (row * WIDTH) as u32).collect();
        let [centre, lower, upper] = [0.1, -1.0, DualSet::UNBOUNDED].map(|value| filled(len, value));
        Self {
            out: filled(len, 1.0),
            other_out: filled(len, 1.0),
            inputs: [0.1, 0.2, 0.3, 0.4].map(|value| filled(len, value)),
            few: filled(4, 0.25),
            few_out: filled(4, 0.0),
            column: filled(rows, 0.5),
            column_out: filled(rows, 0.0),
            set: DualSet { centre, lower, upper, radius: None, rounds: 1 },
            pattern: backend.pattern(&Arc::new(Csr { width: rows, starts, columns })),
            pairs: backend.pairs(&Arc::new(pairs)),
        }
    }
}

struct Kernel {
    name: &'static str,
    /// What must be read or written for each element of an array.
    reals: f64,
    indices: f64,
    run: fn(&dyn Backend, &mut Operands),
}

const SUM: Recurrence = Recurrence::Store(Slot::First);

/// The first is the back end's own triad. Those with indices gather; the others stream.
fn kernels() -> [Kernel; 14] {
    let (stream, w) = (|name, reals, run| Kernel { name, reals, indices: 0.0, run }, WIDTH as f64);
    let gather = |name, reals, indices, run| Kernel { name, reals, indices, run };
    [
        stream("combine, two terms", 3.0, |on, o| {
            on.combine(&mut o.out, 0.0.into(), &[(1.0.into(), &o.inputs[0]), (3.0.into(), &o.inputs[1])], None)
        }),
        stream("combine, in place with the norm", 3.0, |on, o| {
            on.combine(&mut o.out, 0.5.into(), &[(1.0.into(), &o.inputs[0])], Some(SUM))
        }),
        stream("combine, scaling", 2.0, |on, o| on.combine(&mut o.out, 0.9.into(), &[], None)),
        stream("dot", 2.0, |on, o| on.dot(&o.inputs[0], &o.inputs[1], SUM)),
        stream("accumulate, four terms", 6.0, |on, o| on.accumulate(&mut o.out, &o.inputs.each_ref(), &o.few)),
        stream("gram, four by one", 5.0, |on, o| on.gram(&mut o.few_out, &o.inputs.each_ref(), &[&o.out])),
        stream("scale_rows", 2.0 + 1.0 / w, |on, o| on.scale_rows(&mut o.out, &o.column, &o.inputs[0])),
        stream("add_columns", 3.0, |on, o| on.add_columns(&mut o.out, 1.0, &o.inputs[0], o.column.len)),
        stream("cg_step", 6.0, |on, o| on.cg_step(&mut o.out, &mut o.other_out, &o.inputs[0], &o.inputs[1], Some(SUM))),
        // y both ways, and the two bounds.
        stream("project, box", 4.0, |on, o| {
            o.set.radius = None;
            on.project(&mut o.out, &o.set)
        }),
        // y, the centre and the lower bound are read to measure, and again to write y.
        stream("project, ball", 7.0, |on, o| {
            o.set.radius = Some(1.0);
            on.project(&mut o.out, &o.set)
        }),
        // The block is far larger than the cache, so each entry fetches a row of it.
        gather("product, block", w + 2.0, 1.0 + 1.0 / w, |on, o| {
            let product = Product { pattern: &o.pattern, values: &o.inputs[0], block: &o.inputs[1], width: WIDTH };
            on.product(&mut o.out, 0.0, 1.0, product, None)
        }),
        // One column may stay in the cache, so it counts once.
        gather("product, one column", 1.0 + 2.0 / w, 1.0 + 1.0 / w, |on, o| {
            let product = Product { pattern: &o.pattern, values: &o.inputs[0], block: &o.column, width: 1 };
            on.product(&mut o.column_out, 0.0, 1.0, product, None)
        }),
        gather("pair_dots", 4.0 + 1.0 / w, 2.0 / w, |on, o| {
            on.pair_dots(&mut o.column_out, &o.pairs, &o.inputs[0], &o.inputs[1], WIDTH)
        }),
    ]
}

/// The seconds of one run, and the clock that gave them.
fn time(backend: &dyn Backend, gpu: Option<&Gpu>, mut run: impl FnMut()) -> Fallible<(f64, &'static str)> {
    if let Some(gpu) = gpu
        && let Some(seconds) = gpu.device_seconds(&mut run)?.filter(|&seconds| seconds > 0.0)
    {
        return Ok((seconds, "device timestamps"));
    }
    backend.read_scalars()?;
    let started = Instant::now();
    run();
    backend.read_scalars()?;
    Ok((started.elapsed().as_secs_f64(), "wall time"))
}

impl Args {
    fn wants_any(&self, name: &str) -> bool {
        kernels().iter().any(|kernel| self.selection.wants(&format!("{name}/{}", kernel.name)))
    }

    fn measure(&self, name: &str, title: &str, backend: &dyn Backend, gpu: Option<&Gpu>) -> Fallible<()> {
        let (bytes, real) =
            (self.megabytes as usize * 1_000_000, if backend.precision() == Precision::F64 { 8 } else { 4 });
        let (mut triad, mut operands) = (Triad::new(bytes / 8), Operands::new(backend, bytes / real / WIDTH));
        let wanted =
            |(index, kernel): &(usize, Kernel)| *index == 0 || self.selection.wants(&format!("{name}/{}", kernel.name));
        let mut rates: Vec<_> =
            kernels().into_iter().enumerate().filter(wanted).map(|(_, kernel)| (kernel, 0.0_f64)).collect();
        let (mut triad_rate, mut clock) = (0.0_f64, "");
        backend.write_scalars(&Scalars::with(&[(Slot::Alpha, 1e-3)]));
        // One more round than asked, since the first compiles the shaders.
        for _ in 0..=self.repeats {
            triad_rate = triad_rate.max(triad.bytes_per_second());
            for (kernel, rate) in &mut rates {
                let seconds;
                (seconds, clock) = time(backend, gpu, || (kernel.run)(backend, &mut operands))?;
                *rate =
                    rate.max((kernel.reals * real as f64 + 4.0 * kernel.indices) * operands.out.len as f64 / seconds);
            }
        }
        // A GPU has its own memory, so the host's triad is no measure of it.
        let reference = if gpu.is_some() { rates[0].1 } else { triad_rate };
        let row = |(kernel, rate): &(Kernel, f64)| {
            let percent = |of: f64| format!("{:.0}%", 100.0 * rate / of);
            let verdict = if kernel.indices > 0.0 {
                "gathers: no target"
            } else if *rate >= TARGET * reference {
                "met"
            } else {
                "**not met**"
            };
            let cells = [kernel.name.to_owned(), rounded(rate / 1e9), percent(triad_rate)];
            cells.into_iter().chain(gpu.map(|_| percent(reference))).chain([verdict.to_owned()]).collect()
        };
        println!("### {name}: {title}\n\nBy {clock}. The host's triad ran at {} GB/s.\n", rounded(triad_rate / 1e9));
        let shares = if gpu.is_some() { "of the host's triad | of its own triad" } else { "of the triad" };
        table::print(&format!("kernel | GB/s | {shares} | at least {}%", 100.0 * TARGET), rates.iter().map(row));
        Ok(())
    }
}

fn main() -> Fallible<()> {
    let args = Args::parse();
    args.selection.exit_unless_benchmarking();
    let adapters = certsdp::adapters();
    machine::print_header("Kernel bandwidth", &adapters);
    println!(
        "Arrays of {} MB, best of {} interleaved runs. Only the bytes that must move are counted, as in STREAM, so a \
         kernel that only reads, or writes in place, can pass the triad. An adapter's own triad is `combine` with two \
         terms, and its kernels are judged against that.\n",
        args.megabytes, args.repeats
    );
    let cpus: [(&str, &dyn Backend); 2] = [("cpu-f64", &Cpu::<f64>::default()), ("cpu-f32", &Cpu::<f32>::default())];
    for (name, cpu) in cpus.into_iter().filter(|(name, _)| args.wants_any(name)) {
        args.measure(name, "the CPU back end", cpu, None)?;
    }
    for adapter in &adapters {
        for (real, precision) in [("f64", Precision::F64), ("f32", Precision::Mixed)] {
            let name = format!("{}-{real}", adapter.api());
            if args.wants_any(&name) && (adapter.has_f64() || precision == Precision::Mixed) {
                let gpu = adapter.open().and_then(|(device, queue)| Gpu::new(device, queue, precision, None));
                let title = machine::label(adapter);
                if let Err(error) =
                    gpu.map_err(Into::into).and_then(|gpu| args.measure(&name, &title, &gpu, Some(&gpu)))
                {
                    println!("### {name}: {title}\n\nFailed: {error}\n");
                }
            }
        }
    }
    Ok(())
}
