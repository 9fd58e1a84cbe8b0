use std::path::Path;
use std::sync::Arc;

use super::super::cache::{Audio, Cache, Key, Lookup};
use super::super::clip::Clip;
use super::super::root::Root;
use super::{fixture, ramp, write_wav};

fn key(name: &str) -> Key {
    Key::new(name.into(), &Path::new("/").metadata().unwrap(), None, 8000)
}

fn open(path: &Path, rate: u32, cache: &Arc<Cache>) -> Clip {
    Clip::open(&Root::default(), path, None, rate, cache).unwrap()
}

#[test]
fn the_least_recently_used_prompt_makes_way() {
    let (cache, [a, b, c]) = (Cache::new(250_000), ["a", "b", "c"].map(key));
    let load = |key| {
        let Lookup::Load(ticket) = cache.look_up(key) else { panic!("no ticket") };
        ticket.fill(Some(Arc::new(Audio { samples: vec![0; 50_000].into(), coded: None })));
    };
    load(&a);
    load(&b);
    cache.get(&a);
    load(&c);

    assert_eq!([a, b, c].map(|key| cache.get(&key).is_some()), [true, false, true]);
}

#[test]
fn a_load_in_progress_is_neither_repeated_nor_awaited_and_a_failed_one_is_retried() {
    let (cache, key) = (Cache::new(1 << 20), key("a"));
    let first = cache.look_up(&key);
    assert!(matches!(cache.look_up(&key), Lookup::Busy));
    drop(first);
    assert!(matches!(cache.look_up(&key), Lookup::Load(_)));
}

#[test]
fn prompts_are_shared_once_decoded_but_long_files_always_stream() {
    let (dir, cache) = (tempfile::tempdir().unwrap(), Cache::new(64 << 20));
    for (seconds, at_first, later) in [(1, true, true), (10, false, true), (600, false, false)] {
        let path = write_wav(dir.path(), "prompt.wav", 8000, &ramp(seconds * 8000));
        let mut clip = open(&path, 8000, &cache);
        assert_eq!(matches!(clip, Clip::Decoded(_)), at_first, "{seconds} s");
        while clip.load(&cache).is_some() {}
        assert_eq!(matches!(open(&path, 8000, &cache), Clip::Decoded(_)), later, "{seconds} s");
    }
}

#[test]
fn a_compressed_file_is_cached_in_small_steps_and_found_too_long_only_once() {
    let (dir, cache) = (tempfile::tempdir().unwrap(), Cache::new(64 << 20));
    for (copies, cached) in [(5, true), (30, false)] {
        let path = dir.path().join(format!("{copies}.mp3"));
        std::fs::write(&path, fixture("sweep.bare.mp3").repeat(copies)).unwrap();
        let (mut clip, mut loaded) = (open(&path, 48000, &cache), 0);
        while let Some(now) = clip.load(&cache) {
            assert!(now - loaded <= 1152);
            loaded = now;
        }
        let mut again = open(&path, 48000, &cache);
        assert_eq!((matches!(again, Clip::Decoded(_)), again.load(&cache)), (cached, None));
    }
}
