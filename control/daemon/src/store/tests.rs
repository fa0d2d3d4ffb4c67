use std::fs;

use super::*;

/// Version 1 as it was released. This must keep opening.
#[test]
fn schema_version_1_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let released = r#"
            PRAGMA application_id = 1397768526; PRAGMA user_version = 1;
            CREATE TABLE pseudowires (key TEXT PRIMARY KEY, settings TEXT NOT NULL) STRICT, WITHOUT ROWID;
            CREATE TABLE peers (key TEXT PRIMARY KEY, settings TEXT NOT NULL) STRICT, WITHOUT ROWID;
            CREATE TABLE shut (kind TEXT, name TEXT, PRIMARY KEY (kind, name)) STRICT, WITHOUT ROWID;
            CREATE TABLE runs (count INTEGER NOT NULL) STRICT;
            INSERT INTO runs VALUES (5);
            INSERT INTO shut VALUES ('port', 'ge1');
            INSERT INTO peers VALUES ('192.0.2.2', '{"address":"192.0.2.2","tunnel":"static","labels":[300]}');
            INSERT INTO pseudowires VALUES ('o''hare',
                '{"name":"o''hare","type":"ethernet","port":"ge1","vlan":7,"peer":"192.0.2.2","saii":"1","taii":"2","sequencing":true}');
        "#;
    Connection::open(folder.path().join("spanwire.db")).unwrap().execute_batch(released).unwrap();
    let mut store = Store::open(folder.path()).unwrap();
    let texts = |store: &Store| {
        store
            .rows(
                "SELECT settings FROM pseudowires UNION ALL SELECT settings FROM peers",
                [],
                |text| Ok(text.to_owned()),
            )
            .unwrap()
    };
    let (change, before) = (store.read().unwrap(), texts(&store));
    assert!(
        change.pseudowires[0]
            .1
            .as_ref()
            .is_some_and(|found| found.name.as_str() == "o'hare" && found.sequencing)
    );
    assert_eq!((store.run(), store.shut(ShutKind::Port).unwrap()[0].as_str()), (5, "ge1"));
    store.write(&change).unwrap();
    assert_eq!(store.labels().unwrap(), None);
    store.write_labels("first").unwrap();
    store.write_labels("second").unwrap();
    assert_eq!((store.run(), store.labels().unwrap()), (6, Some(("second".into(), true))));
    assert_eq!(texts(&store), before);

    // The release can go on using it, and that is noticed.
    let release = Connection::open(store.path()).unwrap();
    assert_eq!(release.pragma_query_value(None, "user_version", |row| row.get(0)), Ok(1));
    release.execute_batch("UPDATE runs SET count = (count + 1) % 65536").unwrap();
    assert_eq!(store.labels().unwrap(), Some(("second".into(), false)));
}

#[test]
fn a_key_of_a_later_release_is_not_called_damage() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    for (settings, said) in [
        (r#"{"address":"192.0.2.2","bfd":true}"#, "a newer Spanwire may have written"),
        (r#"{"address":"192.0"#, "is damaged"),
    ] {
        let insert = "INSERT OR REPLACE INTO peers VALUES ('192.0.2.2', ?1)";
        Connection::open(store.path()).unwrap().execute(insert, [settings]).unwrap();
        let error = format!("{:#}", store.read().err().unwrap());
        assert!(error.contains(said) && error.contains("newer") != error.contains("damaged"));
    }
}

#[test]
fn a_damaged_foreign_or_newer_store_is_refused_and_left_alone() {
    type Spoil = fn(&Path);
    let cases: [(Spoil, &str); 4] = [
        (
            |path| fs::write(path, "not a database, but long enough to be taken for one").unwrap(),
            "it is damaged",
        ),
        (
            |path| File::options().write(true).open(path).unwrap().set_len(9000).unwrap(),
            "it is damaged",
        ),
        (
            |path| {
                Connection::open(path).unwrap().pragma_update(None, "application_id", 7).unwrap()
            },
            "not a Spanwire store",
        ),
        (
            |path| Connection::open(path).unwrap().pragma_update(None, "user_version", 99).unwrap(),
            "a newer Spanwire wrote it",
        ),
    ];
    for (spoil, cause) in cases {
        let folder = tempfile::tempdir().unwrap();
        let path = Store::open(folder.path()).unwrap().path().to_owned();
        spoil(&path);
        let before = fs::read(&path).unwrap();
        let error = Store::open(folder.path()).err().unwrap().to_string();
        assert!(error.contains(cause), "{error}");
        assert_eq!(fs::read(&path).unwrap(), before);
    }
}

#[test]
fn a_store_that_is_locked_or_out_of_sight_stops_the_start() {
    let folder = tempfile::tempdir().unwrap();
    let refusal = |state_dir: &Path| Store::open(state_dir).err().unwrap().to_string();
    let held = Store::open(folder.path()).unwrap();
    assert!(refusal(folder.path()).contains("another process has locked `state-dir`"));

    // A link to a disk that is not mounted.
    let path = held.path().to_owned();
    drop(held);
    fs::remove_file(&path).unwrap();
    std::os::unix::fs::symlink("elsewhere", &path).unwrap();
    assert!(refusal(folder.path()).contains("cannot tell what"));
    assert!(refusal(&path).contains("cannot tell what"));
    assert!(!folder.path().join("elsewhere").exists());

    // Like a folder that may not be read, a loop of links could hide anything.
    let looped = folder.path().join("loop");
    std::os::unix::fs::symlink("loop", &looped).unwrap();
    assert!(refusal(&looped).contains("cannot tell what"));
}

#[test]
fn the_file_works_without_a_store_where_there_cannot_be_one() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut store = Store::open(&file.path().join("state")).unwrap();
    assert!(store.read().unwrap().pseudowires.is_empty());
    let error = store.set_shut(ShutKind::Port, "ge1", true).unwrap_err().to_string();
    assert!(error.contains("cannot be used"), "{error}");
}
