use super::*;

fn validated(staged: bool) -> Vulkan {
    Vulkan::with(true, if staged { "discrete" } else { "integrated" }).unwrap()
}

#[test]
fn dependent_commands_see_each_other_with_and_without_staging() {
    for staged in [false, true] {
        let device = validated(staged);
        let [first, second, empty] = [16, 16, 0].map(|bytes| device.allocate(bytes).unwrap());
        device.write(&first, 4, [1, 2, 3, 4][..].into()).unwrap();
        let copy = |from: &DeviceBuffer, from_offset, to: &DeviceBuffer, to_offset, bytes| Command::Copy {
            from: from.clone(),
            from_offset,
            to: to.clone(),
            to_offset,
            bytes,
        };
        let commands = [
            Command::Fill { buffer: second.clone(), word: 0x0707_0707 },
            Command::Fill { buffer: empty.clone(), word: 0 },
            copy(&first, 4, &second, 8, 4),
            copy(&second, 4, &first, 0, 8),
        ];
        device.run(commands[..].into()).unwrap();
        let mut bytes = [0; 8];
        device.read(&first, 0, (&mut bytes[..]).into()).unwrap();
        device.read(&empty, 0, (&mut [][..]).into()).unwrap();
        assert_eq!((bytes, device.validation_messages()), ([7, 7, 7, 7, 1, 2, 3, 4], 0));
        let Traffic { waits, uploaded_bytes, downloaded_bytes, .. } = device.traffic();
        assert_eq!([waits, uploaded_bytes, downloaded_bytes], [1, 4, if staged { 32 } else { 8 }]);
    }
}

#[test]
fn an_observer_sees_each_pass_in_order_and_within_the_call() {
    let (seen, device) = (Arc::new(Mutex::new(Vec::new())), validated(false));
    let kept = seen.clone();
    let observed = device.observed(move |pass| kept.lock().push(pass.clone()));
    let [small, large] = [16, 64].map(|bytes| device.allocate(bytes).unwrap());
    let fill = |buffer: &DeviceBuffer| Command::Fill { buffer: buffer.clone(), word: 1 };
    let copy =
        Command::Copy { from: small.clone(), from_offset: 0, to: large.clone(), to_offset: 0, bytes: 8 };
    let commands = [fill(&small), fill(&large), fill(&small), copy];
    device.run(commands[..].into()).unwrap();
    let before = std::time::Instant::now();
    observed.run(commands[..].into()).unwrap();
    let [first, second] = &seen.lock().clone()[..] else { panic!("there should be two passes") };
    assert_eq!([(first.name, first.bytes), (second.name, second.bytes)], [("fill", 80), ("copy", 16)]);
    assert!(
        [before, first.start, first.end, second.start, second.end, std::time::Instant::now()].is_sorted()
    );
    assert_eq!(device.validation_messages(), 0);
}

#[test]
fn reaching_past_a_buffer_is_an_error() {
    for staged in [false, true] {
        let device = validated(staged);
        let buffer = device.allocate(8).unwrap();
        assert!(device.write(&buffer, 8, [0; 4][..].into()).unwrap_err().contains("8 bytes"));
        assert!(device.allocate(1 << 40).unwrap_err().contains("at most"));
    }
}

#[test]
fn memory_is_recycled_only_after_its_last_reference() {
    let device = validated(false);
    let buffer = device.allocate(1000).unwrap();
    let (id, kept) = (buffer.id, buffer.clone());
    drop(buffer);
    let other = device.allocate(1000).unwrap();
    assert_ne!(other.id, id);
    drop(kept);
    assert_eq!(device.allocate(1000).unwrap().id, id);
}

/// Larger than any buffer that is mirrored.
const LARGE: u64 = 1 << 20;

fn fill(device: &Vulkan, buffer: &DeviceBuffer, word: u32) -> Result<(), Error> {
    device.run_commands(&[Command::Fill { buffer: buffer.clone(), word }])
}

fn first_word(device: &Vulkan, buffer: &DeviceBuffer) -> Result<u32, Error> {
    let mut bytes = [0; 4];
    device.download(buffer, 0, &mut bytes).map(|()| u32::from_ne_bytes(bytes))
}

fn whole_copy(from: &DeviceBuffer, to: &DeviceBuffer) -> Command {
    Command::Copy { from: from.clone(), from_offset: 0, to: to.clone(), to_offset: 0, bytes: from.bytes }
}

#[test]
fn a_write_does_not_overtake_the_commands_before_it() -> Result<(), Error> {
    for (staged, bytes) in [(false, 16), (true, 16), (true, LARGE)] {
        let device = validated(staged);
        let [source, kept] = [bytes; 2].map(|bytes| device.allocate(bytes).unwrap());
        for word in [1_u32, 3] {
            device.upload(&source, 0, &word.to_ne_bytes())?;
            device.run_commands(&[whole_copy(&source, &kept)])?;
            device.upload(&source, 0, &(word + 1).to_ne_bytes())?;
            assert_eq!([first_word(&device, &kept)?, first_word(&device, &source)?], [word, word + 1]);
        }
        assert_eq!(device.validation_messages(), 0);
    }
    Ok(())
}

#[test]
fn one_wait_brings_a_large_result_and_all_the_small_ones() -> Result<(), Error> {
    for staged in [false, true] {
        let device = validated(staged);
        let buffers = [LARGE, 16, 1024].map(|bytes| device.allocate(bytes).unwrap());
        (1..).zip(&buffers).try_for_each(|(word, buffer)| fill(&device, buffer, word))?;
        assert_eq!(device.traffic().submits, 0);
        assert_eq!(buffers.each_ref().map(|buffer| first_word(&device, buffer).unwrap()), [1, 2, 3]);
        fill(&device, &buffers[0], 4)?;
        assert_eq!((first_word(&device, &buffers[1])?, device.traffic().waits), (2, 1));
    }
    Ok(())
}

#[test]
fn a_waiting_command_keeps_its_buffer_without_sharing_it() -> Result<(), Error> {
    let device = validated(false);
    let mut buffer = device.allocate(1000).unwrap();
    fill(&device, &buffer, 1)?;
    assert!(buffer.is_unique());
    let id = buffer.id;
    drop(buffer);
    assert_ne!(device.allocate(1000).unwrap().id, id);
    Ok(())
}

#[test]
fn work_that_nobody_reads_holds_bounded_memory() -> Result<(), Error> {
    let device = validated(true);
    (0..200).try_for_each(|_| fill(&device, &device.allocate(LARGE).unwrap(), 0))?;
    assert!(device.separate_bytes() < 40 * LARGE);
    Ok(())
}

#[test]
fn misuse_fails_its_own_call_and_runs_none_of_it() -> Result<(), Error> {
    for device in [validated(true), Vulkan::with(true, "")?] {
        let [small, large] = [16, 64].map(|bytes| device.allocate(bytes).unwrap());
        fill(&device, &small, 1)?;
        let wrong = [Command::Fill { buffer: small.clone(), word: 2 }, whole_copy(&large, &small)];
        assert!(matches!(device.run_commands(&wrong), Err(Error::Misuse(_))));
        let into_itself = [wrong[0].clone(), whole_copy(&small, &small)];
        assert!(matches!(device.run_commands(&into_itself), Err(Error::Misuse(_))));
        assert_eq!(first_word(&device, &small)?, 1);
    }
    Ok(())
}

#[test]
fn threads_that_share_the_queue_each_read_their_own_results() {
    for staged in [false, true] {
        let device = &validated(staged);
        let work = |first: u32, bytes: u64| {
            let to = device.allocate(bytes).unwrap();
            for word in first..first + 30 {
                let from = device.allocate(bytes).unwrap();
                device.upload(&from, 0, &word.to_ne_bytes()).unwrap();
                device.run_commands(&[whole_copy(&from, &to)]).unwrap();
                drop(from);
                assert_eq!(first_word(device, &to).unwrap(), word);
            }
        };
        std::thread::scope(|scope| {
            for (first, bytes) in [(0, 16), (100, 16), (200, LARGE / 8)] {
                scope.spawn(move || work(first, bytes));
            }
        });
        assert_eq!(device.validation_messages(), 0);
    }
}

#[test]
fn nothing_can_be_read_from_a_lost_device() -> Result<(), Error> {
    for kind in ["discrete", "integrated"] {
        let device = Vulkan::with(false, &format!("{kind},lost-after=1"))?;
        let [early, late] = [16; 2].map(|bytes| device.allocate(bytes).unwrap());
        fill(&device, &early, 1)?;
        assert_eq!(first_word(&device, &early)?, 1);
        fill(&device, &late, 2)?;
        assert!(matches!(first_word(&device, &late), Err(Error::Lost)));
        assert!(matches!(first_word(&device, &early), Err(Error::Lost)));
        assert!(matches!(fill(&device, &early, 3), Err(Error::Lost)));
    }
    Ok(())
}
