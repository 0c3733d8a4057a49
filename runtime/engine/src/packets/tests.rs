use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use smalti_abi::Arity;
use smalti_vulkan::Vulkan;

use super::*;

fn port() -> Port {
    let (name, about) = Default::default();
    Port { name, about, type_name: "test.Image".into(), type_version: 3, arity: Arity::Optional }
}

fn no_device<'a>() -> Result<&'a Vulkan, String> {
    Err("no device".into())
}

fn on_host(content: &[u8]) -> Buffer {
    let mut words = vec![0_u64; content.len().div_ceil(8)];
    bytemuck::cast_slice_mut(&mut words)[..content.len()].copy_from_slice(content);
    Buffer::Host(HostBuffer { words: RArc::new(words.into()), bytes: content.len() as u64 })
}

fn packet(buffers: Vec<Buffer>) -> Packet {
    Packet {
        type_name: "test.Image".into(),
        type_version: 3,
        metadata: vec![1, 2].into(),
        buffers: buffers.into(),
    }
}

fn sealed(mut body: Vec<u8>) -> Vec<u8> {
    body.extend(crc32fast::hash(&body).to_le_bytes());
    body
}

#[test]
fn host_and_device_buffers_come_back_where_they_were_and_an_image_shrinks() {
    let device = Vulkan::open().unwrap();
    let shade = |pixel: u32| (pixel * pixel / 1000) as u8;
    let image = Vec::from_iter((0..30_000).flat_map(|at| [shade(at), shade(at) ^ 1, shade(at), 0]));
    let texels = device.allocate(8).unwrap();
    device.write(&texels, 0, [9; 8][..].into()).unwrap();
    let sent = packet(vec![on_host(&image), on_host(&[]), Buffer::Device(texels), on_host(&[1, 2, 3])]);

    let mut packer = Packer::default();
    let packed = packer.pack(&sent, || Ok(&device)).unwrap();
    assert!(packed.len() < image.len() / 8, "{}", packed.len());
    let received = packer.unpack(&packed, &port(), || Ok(&device)).unwrap();
    assert_eq!(
        (&*received.type_name, received.type_version, &received.metadata[..]),
        ("test.Image", 3, &[1, 2][..])
    );
    let [Buffer::Host(first), Buffer::Host(_), Buffer::Device(_), Buffer::Host(_)] = &received.buffers[..]
    else {
        panic!("{received:?}")
    };
    assert_eq!(bytemuck::cast_slice::<_, u8>(&first.words), image);
    assert_eq!(packer.pack(&received, || Ok(&device)).unwrap(), packed);
    assert_eq!(packer.unpack(&packed, &port(), no_device).unwrap_err(), "no device");
}

#[test]
fn depth_of_few_values_takes_a_palette_and_noise_falls_back() {
    let wander = |pixel: u32| pixel / 50 % 300 + (pixel.wrapping_mul(2_654_435_761) >> 30);
    let depth = Vec::from_iter((0..60_000).map(|pixel| 350.0 / (100 + wander(pixel)) as f32));
    // The noise lies where no sample is taken.
    let noisy = Vec::from_iter((0..8000).map(|pixel| pixel as f32).chain(depth[8000..].iter().copied()));
    for (image, has_palette) in [(depth, true), (noisy, false)] {
        let mut packer = Packer::default();
        let packed = packer.pack(&packet(vec![on_host(bytemuck::cast_slice(&image))]), no_device).unwrap();
        assert_eq!(parts(&packed).unwrap()[1].filter == Filter::Palette, has_palette);
        let Buffer::Host(read) = &packer.unpack(&packed, &port(), no_device).unwrap().buffers[0] else {
            panic!()
        };
        assert_eq!(bytemuck::cast_slice::<_, f32>(&read.words), image);
    }
    assert!(Filter::Palette.undo(&[1, 2, 3, 4, 2, 0], &mut [0; 4]).is_none());
}

#[test]
fn a_length_is_believed_only_within_the_limit() {
    // A frame's header may state any length.
    let frame = [&[0x28, 0xb5, 0x2f, 0xfd, 0xe0][..], &(1_u64 << 40).to_le_bytes()].concat();
    let body = [&[ON_HOST, 0][..], &(1_u64 << 40).to_le_bytes(), &13_u64.to_le_bytes(), &frame].concat();
    let error = Packer::default().unpack(&sealed(body), &port(), no_device).unwrap_err();
    assert!(error.contains("limit"), "{error}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..<_>::default() })]

    #[test]
    fn every_filter_is_undone_at_any_length(content in prop::collection::vec(any::<u8>(), 0..150)) {
        for filter in &Filter::ALL[1..5] {
            let mut restored = vec![0; content.len()];
            filter.undo(filter.apply(&content, &mut Vec::new()).unwrap(), &mut restored).unwrap();
            prop_assert_eq!(&restored, &content);
        }
    }

    #[test]
    fn damage_is_an_error_and_under_a_right_checksum_no_panic(at in 0..70_usize, flip in 1..=255_u8) {
        let mut packer = Packer::default();
        let mut packed = packer.pack(&packet(vec![on_host(&[7; 999]), on_host(&[1, 2, 3])]), no_device).unwrap();
        packed[at] ^= flip;
        prop_assert!(packer.unpack(&packed, &port(), no_device).is_err());
        packed.truncate(packed.len() - 4);
        if let Ok(read) = packer.unpack(&sealed(packed), &port(), no_device) {
            prop_assert_eq!(read.buffers.len(), 2);
        }
    }
}
