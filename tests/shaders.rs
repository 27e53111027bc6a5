//! Every variant of every shader, translated as wgpu does it for DX12 and Metal.

use std::process::Command;

use certsdp::internals::gpu::catalogue::variants;
use naga::back::{hlsl, msl};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};
use rayon::prelude::*;

fn checked(source: &str, capabilities: Capabilities) -> (naga::Module, ModuleInfo) {
    let module =
        naga::front::wgsl::parse_str(source).unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
    let info = Validator::new(ValidationFlags::all(), capabilities).validate(&module);
    (module, info.unwrap_or_else(|error| panic!("{}", error.emit_to_string(source))))
}

/// What glslang finds wrong with the HLSL of a shader. It stands in for Microsoft's FXC.
fn hlsl_faults(source: &str) -> Option<String> {
    let (module, info) = checked(source, Capabilities::empty());
    let (options, pipeline) = (hlsl::Options { force_loop_bounding: false, ..Default::default() }, Default::default());
    let (folder, mut text) = (tempfile::tempdir().unwrap(), String::new());
    hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
    std::fs::write(folder.path().join("shader.hlsl"), text).unwrap();
    let output = Command::new("glslangValidator")
        .args(["-D", "-V", "-Od", "-S", "comp", "-e", "main", "shader.hlsl"])
        .current_dir(folder.path())
        .output()
        .expect("no glslangValidator: run .ci/test, which installs it");
    (!output.status.success()).then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}

#[test]
fn the_catalogue_has_every_shader() {
    let variants = variants();
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders")).unwrap() {
        let name = file.unwrap().path().file_stem().unwrap().to_owned();
        let is_shared = name == "common" || name == "entry";
        assert!(is_shared || variants.iter().any(|kernel| name == kernel.name), "{name:?} is missing");
    }
    let mut unlisted = variants.into_iter().find(|kernel| kernel.name == "combine").unwrap();
    unlisted.constants[0].1 = 2;
    assert!(unlisted.source(false).is_err(), "the back end would compile a variant that no test has seen");
}

#[test]
fn every_variant_is_valid_in_f64() {
    for kernel in variants() {
        checked(&kernel.source(true).unwrap(), Capabilities::FLOAT64);
    }
}

#[test]
fn every_variant_translates_for_metal() {
    for kernel in variants() {
        let (module, info) = checked(&kernel.source(false).unwrap(), Capabilities::empty());
        let options = msl::Options { lang_version: (2, 0), force_loop_bounding: false, ..Default::default() };
        let (_, translation) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
        assert!(matches!(translation.entry_point_names[..], [Ok(_)]), "{kernel:?}");
    }
}

#[test]
fn every_variant_translates_to_hlsl_that_glslang_accepts() {
    let refused: Vec<String> = variants()
        .par_iter()
        .filter_map(|kernel| hlsl_faults(&kernel.source(false).unwrap()).map(|faults| format!("{kernel:?}: {faults}")))
        .collect();
    assert!(refused.is_empty(), "{}", refused.join("\n"));
}

#[test]
fn glslang_refuses_the_helper_that_naga_defines_twice() {
    let source = "alias Pack = vec4<f32>;
        @group(0) @binding(0) var<storage, read_write> out: array<Pack>;
        @compute @workgroup_size(1) fn main() { out[0] = Pack(); out[1] = vec4<f32>(); }";
    assert!(hlsl_faults(source).is_some_and(|faults| faults.contains("ZeroValuefloat4")));
}

/// FXC refuses a store at a computed place in a local array, unless it happens to unroll the loop around it.
#[test]
fn no_shader_has_a_local_array() {
    for kernel in variants() {
        let (module, _) = checked(&kernel.source(false).unwrap(), Capabilities::empty());
        let functions =
            module.functions.iter().map(|own| own.1).chain(module.entry_points.iter().map(|own| &own.function));
        for (_, local) in functions.flat_map(|function| function.local_variables.iter()) {
            let kind = &module.types[local.ty].inner;
            assert!(
                matches!(kind, naga::TypeInner::Scalar(_) | naga::TypeInner::Vector { .. }),
                "{local:?} in {kernel:?}"
            );
        }
    }
}
