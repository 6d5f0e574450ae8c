use super::*;

const CHORUS: AlgorithmKind = AlgorithmKind::Chorus;

fn open(folder: &Path, serial: &str) -> Saved {
    let hardware = Hardware { serial: Some(serial.to_owned()), addresses: Vec::new() };
    Saved::open(folder, Path::new("/run/meshtime"), hardware, NodeId(1))
}

fn learn(saved: &mut Saved, ppm: f64) {
    saved.record.rate = Rate::new(Skew::from_ppm(ppm), CHORUS);
}

#[test]
fn a_cloned_card_gets_another_id_and_forgets_the_rate() {
    let card = tempfile::tempdir().unwrap();
    let mut first = open(card.path(), "pi 1");
    learn(&mut first, 32.0);
    let id = first.node();
    drop(first);

    let again = open(card.path(), "pi 1");
    assert_eq!((again.node(), again.slope(CHORUS)), (id, Skew::from_ppm(32.0)));
    assert_eq!(again.slope(AlgorithmKind::Tsf), Skew::ZERO);
    drop(again);

    let clone = open(card.path(), "pi 2");
    assert!(clone.node() != id && clone.slope(CHORUS) == Skew::ZERO);
}

#[test]
fn a_state_folder_that_was_removed_is_made_again() {
    let card = tempfile::tempdir().unwrap();
    let folder = card.path().join("state");
    let mut saved = open(&folder, "pi 1");
    fs::remove_dir_all(&folder).unwrap();
    learn(&mut saved, 32.0);
    drop(saved);
    assert_eq!(open(&folder, "pi 1").slope(CHORUS), Skew::from_ppm(32.0));
}

#[test]
fn the_id_lasts_where_nothing_can_be_saved() {
    let ids = [(); 2].map(|()| open(Path::new("/dev/null/state"), "pi 1").node());
    assert!(ids[0] == ids[1] && ids[0] != NodeId(1));
}

#[test]
fn the_id_follows_from_where_the_folders_are_and_not_from_how_they_are_written() {
    let hardware = Hardware { serial: Some("pi 1".to_owned()), addresses: Vec::new() };
    let id = |base: &Path| derive_id(&hardware, [&base.join("state"), &base.join("run")]);
    assert_eq!(id(Path::new("")), id(&std::env::current_dir().unwrap()));
    assert_ne!(id(Path::new("")), id(Path::new("/elsewhere")));
}

#[test]
fn the_state_of_release_0_1_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let fixture = include_str!("../../tests/fixtures/state-0.1.json");
    for text in [fixture, &fixture.replacen('{', "{\"later\": [1],", 1)] {
        fs::write(folder.path().join(FILE_NAME), text).unwrap();
        let saved = open(folder.path(), "10000000c0ffee01");
        assert_eq!(saved.node(), NodeId(0x5eed_1a2b));
        assert_eq!(saved.slope(CHORUS), Skew::from_ppm(-41.25));
    }
}

#[test]
fn the_state_of_release_0_2_is_read_and_written() {
    let folder = tempfile::tempdir().unwrap();
    let (path, fixture) =
        (folder.path().join(FILE_NAME), include_str!("../../tests/fixtures/state-0.2.json"));
    fs::write(&path, fixture).unwrap();
    let mut saved = open(folder.path(), "10000000c0ffee02");
    assert_eq!((saved.node(), saved.slope(CHORUS)), (NodeId(0x0c10_4e02), Skew::from_ppm(17.5)));
    saved.change_id(NodeId(0x0c10_4e03));
    drop(saved);
    assert_eq!(fs::read_to_string(path).unwrap(), fixture.replace("0c104e02", "0c104e03"));
}

#[test]
fn a_write_that_fails_or_is_cut_off_leaves_the_old_state_whole() {
    let folder = tempfile::tempdir().unwrap();
    let draft = folder.path().join("state.new");
    let saved_after_learning = |ppm| {
        learn(&mut open(folder.path(), "pi 1"), ppm);
        open(folder.path(), "pi 1").slope(CHORUS)
    };
    assert_eq!(saved_after_learning(32.0), Skew::from_ppm(32.0));
    fs::create_dir(&draft).unwrap();
    assert_eq!(saved_after_learning(64.0), Skew::from_ppm(32.0));
    fs::remove_dir(&draft).unwrap();
    fs::write(&draft, "{\"vers").unwrap();
    assert_eq!(saved_after_learning(64.0), Skew::from_ppm(64.0));
}

#[test]
fn a_rate_that_never_rests_is_written_about_once_an_hour() {
    let folder = tempfile::tempdir().unwrap();
    let mut saved = open(folder.path(), "pi 1");
    let mut writes = 0;
    for second in 0..86_400 {
        learn(&mut saved, f64::from(second % 997));
        saved.save_when_due(LocalTime::ZERO + Span::from_secs(second.into()));
        writes += u32::from(saved.writing.is_some());
        assert!(holds_within(PATIENCE * 12, || saved.finish_write()));
    }
    assert!((24..=31).contains(&writes), "{writes} writes in the first day");
}

#[test]
fn the_state_of_release_0_3_is_read_and_written() {
    let folder = tempfile::tempdir().unwrap();
    let (path, fixture) =
        (folder.path().join(FILE_NAME), include_str!("../../tests/fixtures/state-0.3.json"));
    fs::write(&path, fixture).unwrap();
    let mut saved = open(folder.path(), "10000000c0ffee02");
    assert_eq!(saved.date(), Some(UtcTime::ZERO + Span::from_secs(1_800_000_000)));
    saved.note_date(LocalTime::ZERO, UtcTime::ZERO + Span::from_secs(1_800_000_007));
    drop(saved);
    assert_eq!(fs::read_to_string(path).unwrap(), fixture.replace("1800000000", "1800000007"));
}

#[test]
fn a_date_that_has_stepped_is_saved_within_a_minute() {
    let folder = tempfile::tempdir().unwrap();
    let mut saved = open(folder.path(), "pi 1");
    for second in 0..7260 {
        let (now, stepped) = (Span::from_secs(second), if second < 7200 { 0 } else { -86_400 });
        saved.note_date(LocalTime::ZERO + now, UtcTime::ZERO + now + Span::from_secs(stepped));
        saved.save_when_due(LocalTime::ZERO + now);
        assert!(holds_within(PATIENCE * 12, || saved.finish_write()));
    }
    assert!(Record::read(folder.path()).unwrap().unwrap().date_ns < Some(UtcTime::ZERO));
}
