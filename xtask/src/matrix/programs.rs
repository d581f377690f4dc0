//! What tests/matrix/check needs beside it: heapfit, and test programs that are linked for the oldest glibc.

use super::systems::userland;
use crate::{
    portable::Processor,
    project::{root, run, scratch},
};
use anyhow::Result;
use std::{fs, path::Path, process::Command};

const RECORDED: &str = "known.c nested.cpp corners.c sleeper.c";
const HAZARDS: &str = "after_burst.c calloc.c deep_binding.c early.c edges.c foreign.c fork.c fork_locks.c handover.c host.c \
    key_destructors.c libc_handle.c observe.c operators.cpp own_malloc.c short_threads.c sizes.c stress.c";
const PLUGINS: &str = "deep_binding.c busy_loader.cpp";

pub fn lay_out(processor: Processor, heapfit: &Path, folder: &Path) -> Result<()> {
    fs::create_dir_all(folder)?;
    run(processor.tool("strip")?.arg("-o").arg(folder.join("heapfit")).arg(heapfit))?;
    for file in
        ["matrix/check", "runtime/configs/service.yaml", "runtime/configs/frugal.yaml", "runtime/configs/debug.yaml"]
    {
        fs::copy(root().join("tests").join(file), folder.join(file.rsplit('/').next().unwrap_or(file)))?;
    }
    let libraries = userland("bullseye", processor)?.join(format!("usr/lib/{}-linux-gnu", processor.name()));
    let (linker, object) = (processor.compiler("cc")?, scratch("matrix")?.join(format!("{}.o", std::process::id())));
    for (suite, sources, ending) in [("capture", RECORDED, ""), ("runtime", HAZARDS, ""), ("runtime", PLUGINS, "so")] {
        for source in sources.split_whitespace() {
            let mut compiler = processor.tool("gcc")?;
            compiler.args(["-O1", "-w", "-g", "-fno-builtin", "-pthread", "-c", "-o"]).arg(&object);
            compiler.arg(if ending.is_empty() { "-fPIE" } else { "-fPIC" });
            compiler.args((processor == Processor::Aarch64).then_some("-mbranch-protection=standard"));
            run(compiler.arg(root().join(format!("tests/{suite}/programs/{source}"))))?;
            let mut link = Command::new(&linker);
            link.arg(&object).args(if ending.is_empty() { &["-pie", "-rdynamic"][..] } else { &["-shared"] });
            // Old glibcs crash when a plugin is the first to bring in threads.
            link.arg("-Wl,--no-as-needed").arg(libraries.join("libpthread.so.0"));
            if source.ends_with(".cpp") {
                link.args(["libstdc++.so.6", "libgcc_s.so.1"].map(|name| libraries.join(name)));
            }
            run(link.arg("-o").arg(folder.join(source).with_extension(ending)))?;
        }
    }
    Ok(fs::remove_file(object)?)
}
