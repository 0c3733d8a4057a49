// Loading a surfel of a page that the including kernel also writes, as `surfels`. A slot is loaded only before it is
// written. Only a CPU driver gains by reading the page's second binding, so no other device has one memory under two names.

#include "surfels/load.wgsl"

fn surfel_to_edit(slot: u32) -> PackedSurfel {
    if SMALTI_READS_TEXELS {
        return surfel_at(slot);
    }
    return surfels[slot];
}
