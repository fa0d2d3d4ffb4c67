//! The example configurations in the manual.

use std::{fs, path::Path};

use spanwire_tests::*;

#[test]
fn every_example_is_a_valid_configuration() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/examples");
    let (router, mut checked) = (Router::new(WEST), 0);
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        fs::copy(&path, router.path("spanwire.toml")).unwrap();
        // The devices and interfaces that it names are not here.
        if let Err(complaint) = router.try_cli("check") {
            assert!(complaint.contains("is valid, but"), "{}: {complaint}", path.display());
        }
        checked += 1;
    }
    assert!(checked > 0);
}
