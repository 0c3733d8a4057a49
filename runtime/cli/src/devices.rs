//! `smalti devices`: the Vulkan devices of this machine.

use miette::miette;

use crate::stdout;

/// Lists the devices, or says what to install.
pub fn run() -> miette::Result<()> {
    let adapters = smalti_vulkan::adapters().map_err(|error| miette!("{error}"))?;
    let mut text = String::new();
    for (index, adapter) in adapters.iter().enumerate() {
        let mark = if adapter.chosen { '*' } else { ' ' };
        text += &format!("{mark} {index}  {}\n", adapter.name);
        text += &format!(
            "     {}, {} MiB, Vulkan {}, {}\n",
            adapter.kind, adapter.memory_mib, adapter.api_version, adapter.driver
        );
    }
    text += if adapters.iter().any(|adapter| adapter.chosen) {
        "\nA run uses the one marked *. To choose another, set SMALTI_DEVICE to its index or part of its name.\n"
    } else {
        "\nA run would use none of them. Set SMALTI_DEVICE to an index or part of a name above, or unset it.\n"
    };
    stdout::print(&text)
}
