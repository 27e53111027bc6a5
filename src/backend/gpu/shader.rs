//! The WGSL kernels, specialised by constants and compiled on request.

use std::fmt::Write;

use super::catalogue;
use super::pipelines::Pipeline;
use crate::backend::{HISTORY_STEPS, Scalars, Slot, stop};

/// Invocations in a workgroup.
pub const LANES: usize = 64;

/// The most entries of a product that a lane sums in one go. That keeps the lanes balanced, and gives a small matrix enough
/// of them. A further segment of a row costs about as much as two more entries.
pub const SEGMENT: usize = 64;

/// Where the device counts its submissions, after the scalars that the host knows.
pub const SEQUENCE: usize = Scalars::LEN;

/// A kernel's source, with the constants that specialise it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Kernel {
    pub name: &'static str,
    /// The lanes that share an item.
    pub team: usize,
    /// The items that each team takes.
    pub items: usize,
    /// The reals in one `Pack`, the unit in which the kernel loads and stores blocks: 1, 2 or 4.
    pub pack: usize,
    pub constants: Vec<(&'static str, usize)>,
}

impl Kernel {
    pub fn new(name: &'static str, items: usize, constants: &[(&'static str, usize)]) -> Self {
        Self { name, team: 1, items, pack: 1, constants: constants.to_vec() }
    }

    pub fn packed(self, pack: usize) -> Self {
        Self { pack, ..self }
    }

    pub fn in_teams(self, team: usize) -> Self {
        Self { team, ..self }
    }

    pub fn items_per_group(&self) -> usize {
        LANES / self.team * self.items
    }

    pub fn groups(&self, items: usize) -> usize {
        items.div_ceil(self.items_per_group())
    }

    /// The whole text, in f64 if `wide`.
    pub fn source(&self, wide: bool) -> Result<String, String> {
        let body = catalogue::body(self).ok_or_else(|| format!("the catalogue of shaders lacks {self:?}"))?;
        use Slot::*;
        let mut source =
            String::from(if wide { "enable wgpu_f64;\nalias Real = f64;\n" } else { "alias Real = f32;\n" });
        source += match self.pack {
            1 => "alias Pack = Real;\nfn pack_dot(a: Pack, b: Pack) -> Real { return a * b; }\n",
            2 => "alias Pack = vec2<Real>;\nfn pack_dot(a: Pack, b: Pack) -> Real { return dot(a, b); }\n",
            _ => "alias Pack = vec4<Real>;\nfn pack_dot(a: Pack, b: Pack) -> Real { return dot(a, b); }\n",
        };
        // The shaders index the scalars by the names of `Slot`.
        let slots = [
            &[Stop, Pending, Steps, Alpha, Beta, Residual, Target, Reduction, Decrease, MaxDecrease][..],
            &[RadiusSquared, StepSquared, StepAlong, DirectionSquared],
            &[Inverse, History, Ritz, IsBelow, Squares, Length, BallScale, BallFree],
        ];
        for slot in slots.concat() {
            let _ = writeln!(source, "const {slot:?}: u32 = {}u;", slot as usize);
        }
        let sizes = [
            ("LANES", LANES),
            ("TEAM", self.team),
            ("ITEMS", self.items),
            ("PACK", self.pack),
            ("SEGMENT", SEGMENT),
            ("HISTORY_STEPS", HISTORY_STEPS),
            ("SEQUENCE", SEQUENCE),
        ];
        for (name, value) in sizes.iter().chain(&self.constants) {
            let _ = writeln!(source, "const {name}: u32 = {value}u;");
        }
        let codes = [
            ("CONVERGED", stop::CONVERGED),
            ("NEGATIVE_CURVATURE", stop::NEGATIVE_CURVATURE),
            ("BOUNDARY", stop::BOUNDARY),
        ];
        for (name, code) in codes {
            let _ = writeln!(source, "const {name}: Real = Real({code});");
        }
        let entry = if body.contains("@compute") { "" } else { include_str!("../../../shaders/entry.wgsl") };
        Ok(source + include_str!("../../../shaders/common.wgsl") + entry + body)
    }

    pub fn compile(
        &self,
        device: &wgpu::Device,
        wide: bool,
        cache: Option<&wgpu::PipelineCache>,
    ) -> Result<Pipeline, String> {
        let source = self.source(wide)?;
        let parsed = naga::front::wgsl::parse_str(&source);
        let entries = layout_entries(&parsed.map_err(|error| format!("the shader {} is wrong: {error}", self.name))?);
        let label = Some(self.name);
        let bindings = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries: &entries });
        let bind_group_layouts = &[Some(&bindings)];
        let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            label,
            bind_group_layouts,
            immediate_size: 0,
        });
        let descriptor = wgpu::ShaderModuleDescriptor { label, source: wgpu::ShaderSource::Wgsl(source.into()) };
        // The counter that wgpu adds to every loop keeps the driver from unrolling it.
        let checks = wgpu::ShaderRuntimeChecks { force_loop_bounding: false, ..wgpu::ShaderRuntimeChecks::checked() };
        // SAFETY: every loop in `shaders/` counts up to a finite bound. Bounds checks stay on.
        let module = unsafe { device.create_shader_module_trusted(descriptor, checks) };
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: Some(&layout),
            module: &module,
            entry_point: Some("main"),
            // Every kernel writes its workgroup memory before it reads it.
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache,
        });
        Ok(Pipeline { raw: pipeline, layout: bindings })
    }
}

/// The buffers that a shader declares. The one uniform holds the parameters, at an offset for each dispatch.
fn layout_entries(module: &naga::Module) -> Vec<wgpu::BindGroupLayoutEntry> {
    let entry = |(_, global): (_, &naga::GlobalVariable)| {
        let ty = match global.space {
            naga::AddressSpace::Uniform => wgpu::BufferBindingType::Uniform,
            naga::AddressSpace::Storage { access } => {
                wgpu::BufferBindingType::Storage { read_only: !access.contains(naga::StorageAccess::STORE) }
            }
            _ => return None,
        };
        let has_dynamic_offset = ty == wgpu::BufferBindingType::Uniform;
        let (binding, visibility) = (global.binding.as_ref()?.binding, wgpu::ShaderStages::COMPUTE);
        let ty = wgpu::BindingType::Buffer { ty, has_dynamic_offset, min_binding_size: None };
        Some(wgpu::BindGroupLayoutEntry { binding, visibility, ty, count: None })
    };
    module.global_variables.iter().filter_map(entry).collect()
}
