//! The smaller commands.

use icfd::{Case, Example};

use crate::sandbox::{CHANNEL, Sandbox, project};

#[test]
fn verify_exits_with_3_for_a_miss_and_run_does_not() {
    let sandbox = Sandbox::new(CHANNEL);
    let drop = |value: f64| {
        format!(r#"expect={{"xmin.pressure - xmax.pressure": {{"value": {value}, "relative": 0.1}}}}"#)
    };
    sandbox.expect(0, "verify . --markdown page.md", &["time.steady=true", &drop(1.6)]);
    assert!(sandbox.read("page.md").contains("| xmin.pressure - xmax.pressure | 1."));
    assert!(sandbox.expect(3, "verify .", &["time.steady=true", &drop(2.0)]).contains("MISSED"));
    assert!(sandbox.expect(0, "run .", &["time.steady=true", &drop(2.0)]).contains("MISSED"));
    sandbox.expect(3, "verify .", &[r#"expect={"middle.u.frequency": {"value": 0, "absolute": 1e9}}"#]);
}

#[test]
fn check_describes_the_mesh_and_writes_nothing() {
    let sandbox = Sandbox::new(CHANNEL);
    let printed = sandbox.expect(0, "check .", &[]);
    assert!(
        ["81 nodes, 128 triangles", "ymax", "Memory", "middle.p"]
            .iter()
            .all(|phrase| printed.contains(phrase)),
        "{printed}"
    );
    assert!(!sandbox.path("results").exists());
    assert_eq!(sandbox.expect(0, "run . --quiet", &[]), "");
}

#[test]
fn every_case_is_bundled_with_all_its_files() {
    let sandbox = Sandbox::new("");
    for entry in
        project("cases").read_dir().unwrap().flatten().filter(|entry| entry.path().join("case.json").exists())
    {
        let name = entry.file_name().into_string().unwrap();
        let example = Example::named(&name).expect("a new case is bundled once build.rs is touched");
        assert!(!example.title().is_empty() && sandbox.expect(0, "new", &[]).contains(&example.title()));
        sandbox.expect(0, &format!("new {name} --from {name}"), &[]);
        sandbox.expect(0, &format!("check {name}"), &[]);
    }
    assert!(sandbox.expect(2, "new cylinder --from cylinder", &[]).contains("exists already"));
    assert!(sandbox.expect(2, "new other --from cilinder", &[]).contains("did you mean \"cylinder\""));
}

#[test]
fn the_reference_is_that_of_the_types() {
    let page = std::fs::read_to_string(project("docs/keys.md")).unwrap();
    assert!(page == Case::reference(), "run: icfd schema --markdown > docs/keys.md");
}

#[test]
fn completions_and_help_cover_the_commands() {
    let sandbox = Sandbox::new("");
    let script = sandbox.expect(0, "completions bash", &[]);
    for command in
        ["run", "check", "mesh", "verify", "converge", "sweep", "report", "new", "import", "schema"]
    {
        assert!(script.contains(command));
        assert!(
            sandbox.expect(0, &format!("{command} --help"), &[]).contains(&format!("\n  icfd {command}"))
        );
    }
}
