//! Finding adapters and opening a device.

use crate::{Error, Result};

/// An allocation fails beyond this percentage of the memory that the driver says is ours. Past all
/// of it, a driver pages to the host or loses the device.
const BUDGET_PERCENT: u8 = 95;

const COMPUTE: wgpu::DownlevelFlags = wgpu::DownlevelFlags::COMPUTE_SHADERS;

/// A GPU, or a software stand-in for one, that wgpu can reach.
#[derive(Clone, Debug)]
pub struct Adapter {
    pub(crate) inner: wgpu::Adapter,
}

/// The adapters that can run the kernels, best first: hardware before software, and Vulkan, Metal
/// or DX12 before OpenGL. The `WGPU_BACKEND` environment variable narrows the search.
pub fn adapters() -> Vec<Adapter> {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
    descriptor.memory_budget_thresholds.for_resource_creation = Some(BUDGET_PERCENT);
    let instance = wgpu::Instance::new(descriptor);
    let computes = |adapter: &wgpu::Adapter| adapter.get_downlevel_capabilities().flags.contains(COMPUTE);
    let all = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all())).into_iter();
    let usable = all.filter(|adapter| computes(adapter) && check_limits(&adapter.limits()).is_ok());
    let mut found: Vec<Adapter> = usable.map(|inner| Adapter { inner }).collect();
    found.sort_by_key(|adapter| {
        let info = adapter.inner.get_info();
        (adapter.is_software(), info.backend == wgpu::Backend::Gl, info.device_type != wgpu::DeviceType::DiscreteGpu)
    });
    found
}

/// How the files under `/dev` begin through which Linux drivers reach a GPU.
const DEVICE_FILES: [&str; 7] = ["dri", "nvidia", "nvgpu", "dxg", "kfd", "mali", "kgsl"];

/// Variables that name further Vulkan drivers, which may reach a GPU in any way.
const DRIVER_LISTS: [&str; 3] = ["VK_ICD_FILENAMES", "VK_DRIVER_FILES", "VK_ADD_DRIVER_FILES"];

/// False where it is plain that [`adapters`] would find only software. Loading that takes 50 MB and a tenth of a second.
pub fn may_have_hardware() -> bool {
    let is_a_gpu =
        |file: std::fs::DirEntry| DEVICE_FILES.iter().any(|name| file.file_name().to_string_lossy().starts_with(name));
    !cfg!(target_os = "linux")
        || DRIVER_LISTS.iter().any(|name| std::env::var_os(name).is_some())
        || std::fs::read_dir("/dev").map_or(true, |files| files.flatten().any(is_a_gpu))
}

pub(super) fn check_limits(limits: &wgpu::Limits) -> Result<()> {
    if limits.max_storage_buffers_per_shader_stage < 8 || limits.max_compute_workgroup_size_x < 64 {
        return Err(Error::device("the kernels need 8 storage buffers for a stage and workgroups of 64"));
    }
    Ok(())
}

pub(super) fn is_software(info: &wgpu::AdapterInfo) -> bool {
    info.device_type == wgpu::DeviceType::Cpu
}

impl Adapter {
    /// The driver's name for it.
    pub fn name(&self) -> String {
        self.inner.get_info().name
    }

    /// The graphics interface that reaches it: `vulkan`, `metal`, `dx12` or `gl`.
    pub fn api(&self) -> &'static str {
        self.inner.get_info().backend.to_str()
    }

    /// The driver and its version, as far as the interface tells.
    pub fn driver(&self) -> String {
        let info = self.inner.get_info();
        format!("{} {}", info.driver, info.driver_info).trim().to_owned()
    }

    /// It runs on the CPU.
    pub fn is_software(&self) -> bool {
        is_software(&self.inner.get_info())
    }

    /// Its shaders can compute in f64.
    pub fn has_f64(&self) -> bool {
        self.inner.features().contains(wgpu::Features::SHADER_F64)
    }

    /// Opens a device with f64, timestamps, a pipeline cache and the largest buffers that the adapter offers, as
    /// [`Solver::with_device`](crate::Solver::with_device) likes it.
    ///
    /// # Errors
    /// The driver may refuse.
    pub fn open(&self) -> Result<(wgpu::Device, wgpu::Queue)> {
        let wanted = wgpu::Features::SHADER_F64 | wgpu::Features::TIMESTAMP_QUERY | wgpu::Features::PIPELINE_CACHE;
        let descriptor = wgpu::DeviceDescriptor {
            label: Some("certsdp"),
            required_features: self.inner.features() & wanted,
            required_limits: self.inner.limits(),
            // Otherwise the smallest array reserves 128 MB.
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        pollster::block_on(self.inner.request_device(&descriptor))
            .map_err(|error| Error::device(format!("cannot open the adapter {}: {error}", self.name())))
    }

    /// The adapter of this number, or else the best whose name or interface contains `wanted`, with f64 if `needs_f64`.
    pub(crate) fn choose(wanted: Option<&str>, needs_f64: bool) -> Result<Self> {
        let all = adapters();
        if all.is_empty() {
            return Err(Error::device(
                "no GPU adapter was found: install a Vulkan driver (mesa-vulkan-drivers on Debian has a software one), \
                 check WGPU_BACKEND, or use the CPU back end",
            ));
        }
        // A larger number is a part of a name, such as 4090.
        if let Some(numbered) = wanted.and_then(|text| all.get(text.parse::<usize>().ok()?)) {
            return Ok(numbered.clone());
        }
        let label = |adapter: &Self| format!("{} on {}", adapter.name(), adapter.api());
        let text = wanted.unwrap_or_default().to_lowercase();
        let named: Vec<&Self> = all.iter().filter(|adapter| label(adapter).to_lowercase().contains(&text)).collect();
        // Without f64 anywhere, the first is returned and refused by name when its kernels are built.
        let chosen = named.iter().find(|adapter| adapter.has_f64() || !needs_f64).or(named.first());
        chosen.map(|&adapter| adapter.clone()).ok_or_else(|| {
            let labels: Vec<String> = all.iter().enumerate().map(|(at, own)| format!("{at}: {}", label(own))).collect();
            Error::device(format!("no adapter matches \"{text}\"; the adapters are: {}", labels.join("; ")))
        })
    }
}
