//! Bundles `cases/` and `meshes/` into the library, for `icfd new`.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn collect(directory: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in directory.read_dir()? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') || name == "results" || name.starts_with("results.") {
            continue;
        }
        if entry.path().is_dir() { collect(&entry.path(), files)? } else { files.push(entry.path()) }
    }
    Ok(())
}

fn main() -> io::Result<()> {
    let mut files = Vec::new();
    for directory in ["cases", "meshes"].map(Path::new).into_iter().filter(|directory| directory.exists()) {
        collect(directory, &mut files)?;
    }
    files.sort();
    // Runs write into cases/, so watching it would rebuild the solver after each. A new case is picked up
    // with the next change to one of these.
    println!("cargo::rerun-if-changed=src\ncargo::rerun-if-changed=meshes");
    let mut list = String::new();
    for file in files {
        let name = file.to_string_lossy().replace('\\', "/");
        println!("cargo::rerun-if-changed={name}");
        list +=
            &format!("({name:?}, include_bytes!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/\", {name:?}))),\n");
    }
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("bundle.rs"), format!("&[{list}]"))
}
