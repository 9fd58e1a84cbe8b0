//! Compiles the libopus sources that the `opusic-sys` crate ships, without the cmake that crate needs.
//!
//! The options are upstream's defaults: floating point, hardened, no neural models, and SIMD chosen at
//! run time on x86-64. The file lists are read from upstream's own `*_sources.mk`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const SOURCE_CRATE: &str = "opusic-sys";

const PORTABLE: &[&str] =
    &["OPUS_SOURCES", "OPUS_SOURCES_FLOAT", "CELT_SOURCES", "SILK_SOURCES", "SILK_SOURCES_FLOAT"];

/// Lists of source files, and the compiler flags that only they may have.
type Part = (&'static [&'static str], &'static [&'static str]);

struct Simd {
    defines: &'static [&'static str],
    parts: &'static [Part],
}

const X86_64: Simd = Simd {
    defines: &[
        "OPUS_HAVE_RTCD",
        "CPU_INFO_BY_C",
        "OPUS_X86_MAY_HAVE_SSE",
        "OPUS_X86_PRESUME_SSE",
        "OPUS_X86_MAY_HAVE_SSE2",
        "OPUS_X86_PRESUME_SSE2",
        "OPUS_X86_MAY_HAVE_SSE4_1",
        "OPUS_X86_MAY_HAVE_AVX2",
    ],
    parts: &[
        (&["CELT_SOURCES_X86_RTCD", "SILK_SOURCES_X86_RTCD", "CELT_SOURCES_SSE", "CELT_SOURCES_SSE2"], &[]),
        (&["CELT_SOURCES_SSE4_1", "SILK_SOURCES_SSE4_1"], &["-msse4.1"]),
        (&["CELT_SOURCES_AVX2", "SILK_SOURCES_AVX2", "SILK_SOURCES_FLOAT_AVX2"], &["-mavx2", "-mfma"]),
    ],
};

/// Every such processor has NEON, so nothing is chosen at run time.
const AARCH64: Simd = Simd {
    defines: &[
        "OPUS_ARM_MAY_HAVE_NEON_INTR",
        "OPUS_ARM_PRESUME_NEON_INTR",
        "OPUS_ARM_PRESUME_AARCH64_NEON_INTR",
    ],
    parts: &[(&["CELT_SOURCES_ARM_NEON_INTR", "SILK_SOURCES_ARM_NEON_INTR"], &[])],
};

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    println!("cargo:rerun-if-changed=Cargo.toml");
    let root = source_crate().join("opus");
    let simd = match variable("CARGO_CFG_TARGET_ARCH").as_str() {
        "x86_64" => X86_64,
        "aarch64" => AARCH64,
        _ => Simd { defines: &[], parts: &[] },
    };

    let mut build = cc::Build::new();
    build.includes(["", "include", "celt", "silk", "silk/float"].map(|folder| root.join(folder)));
    build.opt_level(3).debug(false).warnings(false).flag("-fstack-protector-strong");
    for name in ["OPUS_BUILD", "VAR_ARRAYS", "HAVE_LRINT", "HAVE_LRINTF", "ENABLE_HARDENING"] {
        build.define(name, None);
    }
    for name in simd.defines {
        build.define(name, None);
    }

    let mut objects = Vec::new();
    for (lists, flags) in simd.parts {
        objects.extend(build.clone().flags(*flags).files(files(&root, lists)).compile_intermediates());
    }
    build.files(files(&root, PORTABLE)).objects(objects).compile("rtpmesh_opus");
}

/// Where Cargo keeps the source crate, be that its registry cache or a vendor folder.
///
/// Asking about our own workspace would make Cargo fetch every package of every platform, so the
/// question is put, offline, about a stand-in package with that one dependency.
fn source_crate() -> PathBuf {
    let dependency = include_str!("Cargo.toml").lines().find(|line| line.starts_with(SOURCE_CRATE));
    let dependency = dependency.expect("Cargo.toml names the source crate");
    let folder = Path::new(&variable("OUT_DIR")).join("locate");
    let manifest = folder.join("Cargo.toml");
    let text = format!(
        "[workspace]\n[package]\nname = 'locate'\nedition = '2024'\n[lib]\npath = 'lib.rs'\n\
         [dependencies]\n{dependency}\n"
    );
    fs::create_dir_all(&folder).and_then(|()| fs::write(&manifest, text)).expect("OUT_DIR is writable");

    let answer = Command::new(variable("CARGO"))
        .args(["metadata", "--offline", "--format-version=1", "--manifest-path"])
        .arg(&manifest)
        .output()
        .expect("cargo runs");
    assert!(answer.status.success(), "cargo metadata: {}", String::from_utf8_lossy(&answer.stderr));
    let metadata: serde_json::Value = serde_json::from_slice(&answer.stdout).expect("cargo prints JSON");
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let package = packages.find(|package| package["name"] == SOURCE_CRATE);
    let manifest = package.and_then(|package| package["manifest_path"].as_str());
    Path::new(manifest.expect("cargo lists the source crate")).with_file_name("")
}

/// The files in the named Makefile variables.
fn files(root: &Path, lists: &[&str]) -> Vec<PathBuf> {
    let read = |name| fs::read_to_string(root.join(name)).expect("libopus lists its sources");
    let text = ["opus_sources.mk", "celt_sources.mk", "silk_sources.mk"].map(read).join("\n");
    let text = text.replace("\r\n", "\n").replace("\\\n", " ");
    let value = |list: &&str| {
        let mut variables = text.lines().filter_map(|line| line.split_once('='));
        variables.find(|(name, _)| name.trim() == *list).unwrap_or_else(|| panic!("libopus has no {list}")).1
    };
    lists.iter().map(value).flat_map(str::split_whitespace).map(|file| root.join(file)).collect()
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("Cargo sets {name}"))
}
