//! `smalti mesh` writes into folders that have no list of files. So it tells its own by how they begin.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use miette::{Result, miette};
use smalti_runner::{free_aside_name, printable};

/// This much holds the header of any such file.
const START_BYTES: u64 = 4096;
const PLY_PROPERTIES: &str = "property uchar red\nproperty uchar green\nproperty uchar blue\nelement face ";
/// The comments that smalti writes. Other programs sign theirs.
const PLY_COMMENTS: [&str; 2] = ["comment positions include the offset", "comment the scale is unknown"];

/// Moves whatever writing the mesh `out` would replace into a subfolder beside it, unless smalti wrote it.
pub fn make_room_for(out: &Path) -> Result<()> {
    let mut theirs = Vec::from_iter((!is_mesh(&start(out))).then(|| out.to_owned()));
    if crate::map::has_extension(out, &["obj"]) {
        let [material, image] = smalti_surface::companions(out);
        if !start(&material).starts_with("newmtl scan\n") {
            theirs.extend([material, image]);
        }
    }
    // An empty file is how a script reserves a name.
    theirs.retain(|file| file.metadata().is_ok_and(|it| it.is_file() && it.len() > 0));
    let folder = out.parent().unwrap_or(out);
    let aside = folder.join(free_aside_name(folder));
    theirs.into_iter().try_for_each(|file| move_into(&aside, file))
}

fn move_into(aside: &Path, file: PathBuf) -> Result<()> {
    let target = aside.join(file.file_name().unwrap_or_default());
    let [from, to] = [&file, &target].map(|path| printable(&path.to_string_lossy()));
    fs::create_dir_all(aside).and_then(|()| fs::rename(&file, &target)).map_err(|error| {
        miette!(help = "write to another file", "`{from}` is in the way, and cannot move to `{to}`: {error}")
    })?;
    tracing::warn!("`{from}` was no mesh of smalti's, so it is kept as `{to}`");
    Ok(())
}

fn start(file: &Path) -> String {
    let mut bytes = Vec::new();
    if file.is_file() {
        let _ = File::open(file).and_then(|file| file.take(START_BYTES).read_to_end(&mut bytes));
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

fn is_mesh(start: &str) -> bool {
    if let Some((header, _)) = start.split_once("\nproperty list uchar int vertex_indices\nend_header\n") {
        let is_own = |comment: &str| PLY_COMMENTS.iter().any(|own| comment.starts_with(own));
        return header.starts_with("ply\nformat binary_little_endian 1.0\n")
            && header.contains(&format!(" z\n{PLY_PROPERTIES}"))
            && header.lines().filter(|line| line.starts_with("comment")).all(is_own);
    }
    let is_gltf = start.starts_with("glTF") && start.contains(r#""generator":"smalti""#);
    is_gltf || start.contains(".mtl\nusemtl scan\nv ")
}
