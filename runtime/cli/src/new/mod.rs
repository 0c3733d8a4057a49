//! `smalti new`: writes a plugin that works as it is.

mod sdk;

use std::path::{Path, PathBuf};
use std::{fs, io};

use miette::{Result, ensure, miette};

use crate::source::path_word;
use crate::stdout;
use sdk::Sdk;

const TEMPLATE: [(&str, &str); 7] = [
    ("Cargo.toml", include_str!("../../template/Cargo.toml.in")),
    ("README.md", include_str!("../../template/README.md")),
    ("build.rs", include_str!("../../template/build.rs")),
    ("graph.yaml", include_str!("../../template/graph.yaml")),
    ("src/despeckle.wgsl", include_str!("../../template/src/despeckle.wgsl")),
    ("src/lib.rs", include_str!("../../template/src/lib.rs")),
    (".gitignore", "/target\n/smalti-out\n"),
];

const PYTHON_TEMPLATE: [(&str, &str); 6] = [
    ("pyproject.toml", include_str!("../../template-python/pyproject.toml.in")),
    ("README.md", include_str!("../../template-python/README.md")),
    ("graph.yaml", include_str!("../../template-python/graph.yaml")),
    ("@CRATE@_nodes.py", include_str!("../../template-python/nodes.py.in")),
    ("test_nodes.py", include_str!("../../template-python/test_nodes.py.in")),
    (".gitignore", "__pycache__\n*.egg-info\n/build\n/smalti-out\n"),
];

/// Rust's keywords, its own crates, the template's dependencies, and the folders of cargo's.
const RESERVED: &str = "abstract as async await become box break const continue crate do dyn else enum extern false \
    final fn for gen if impl in let loop macro match mod move mut override priv pub ref return self static struct \
    super trait true try type typeof unsafe unsized use virtual where while yield alloc core proc_macro std test \
    bytemuck schemars serde build deps examples incremental";

#[derive(clap::Args)]
pub struct Args {
    /// The plugin's name, or a path that ends in it
    name: PathBuf,
    /// Depend on the SDK in a checkout of smalti, or in its git repository; without it, the crate gets a copy
    #[arg(long, value_name = "PATH|GIT-URL")]
    sdk: Option<String>,
    /// Write it in Python, for the smalti that pip installs
    #[arg(long, conflicts_with = "sdk")]
    python: bool,
}

pub fn run(args: Args) -> Result<()> {
    let (folder, name) = (&args.name, crate_name(&args.name)?);
    let sdk = Sdk::find(args.sdk.as_deref())?;
    let is_free = folder.read_dir().map_or(!folder.exists(), |mut entries| entries.next().is_none());
    ensure!(is_free, help = "choose another name, or remove it", "`{}` exists already", folder.display());

    let named = |text: &str| text.replace("@NAME@", name).replace("@CRATE@", &name.replace('-', "_"));
    let (files, steps): (Vec<_>, _) = if args.python {
        let files = PYTHON_TEMPLATE.iter().map(|&(path, text)| (named(path), named(text)));
        (files.collect(), "python -m unittest\n  smalti run graph.yaml --plugins .")
    } else {
        // What the user gave as the SDK goes in last, so that nothing in it is taken for a placeholder.
        let files = TEMPLATE.iter().map(|&(path, text)| (path.to_owned(), sdk.fill(&named(text))));
        let steps = "cargo test\n  cargo build --release\n  smalti run graph.yaml --plugins target/release";
        (files.chain(sdk.files()).collect(), steps)
    };
    write(folder, files.into_iter()).map_err(|error| {
        miette!(
            help = "choose a folder that you can write to",
            "cannot write `{}`: {error}",
            folder.display()
        )
    })?;
    stdout::print(&format!("wrote the plugin `{name}`. To try it:\n  cd {}\n  {steps}\n", path_word(folder)))
}

fn crate_name(folder: &Path) -> Result<&str> {
    let name = folder.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    ensure!(
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_')),
        help = "start with a letter, and go on with letters, digits, `-` and `_`",
        "a plugin cannot be called `{}`",
        if name.is_empty() { folder.to_string_lossy() } else { name.into() }.escape_debug()
    );
    let identifier = name.replace('-', "_");
    let is_taken = RESERVED.split(' ').any(|word| word == identifier) || sdk::has_crate(&identifier);
    ensure!(
        !is_taken,
        help = format!("choose another, such as `my-{name}`"),
        "the name `{name}` is taken by Rust or smalti"
    );
    Ok(name)
}

/// The folder appears whole, or not at all.
fn write(folder: &Path, mut files: impl Iterator<Item = (String, String)>) -> io::Result<()> {
    let parent = folder.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(parent)?;
    let draft = tempfile::Builder::new().prefix(smalti_os::partial::PREFIX).tempdir_in(parent)?;
    files.try_for_each(|(path, text)| {
        let path = draft.path().join(path);
        path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(path, text))
    })?;
    fs::rename(draft.path(), folder)
}
