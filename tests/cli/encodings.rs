//! Files give the same result however they were saved.

use crate::sandbox::{CHANNEL, Sandbox, assert_near, mesh_fixtures, project};

/// A text as editors on other systems save it.
fn resaved(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into(),
        text.chars().map(|c| c as u8).collect(),
        text.replace('\n', " \t\n\n").into(),
    ]
}

fn history(sandbox: &Sandbox, settings: &[&str]) -> String {
    sandbox.expect(
        0,
        "run . --overwrite",
        &[settings, &["output.fields=false", "output.checkpoint=false"]].concat(),
    );
    sandbox.read("results/history.csv")
}

#[test]
fn a_case_may_be_saved_in_any_encoding() {
    let sandbox = Sandbox::new(CHANNEL);
    let clean = history(&sandbox, &[]);
    for bytes in resaved(&format!("// Schäfer, 20 °C\n{}", CHANNEL.replace("]}}\n", "],},}, /* end */\n")))
    {
        sandbox.write("case.json", bytes);
        assert_eq!(history(&sandbox, &[]), clean);
    }
}

#[test]
fn a_table_may_come_from_any_spreadsheet() {
    let sandbox = Sandbox::new(CHANNEL);
    let inflow =
        |table: &str| format!(r#"boundaries.xmin={{"type": "velocity", "flow": {{"table": {table}}}}}"#);
    let clean = history(&sandbox, &[&inflow("[[0, 0], [0.25, \"U/2\"]]")]);
    assert_near(&sandbox.json("results/summary.json")["quantities"]["xmin.flow"]["final"], -0.5, 1e-12);
    for bytes in ["Débit\nt;Q\n0;0\n0,25;0,5\n", "# m³/s\n0\t0\n0.25\t0.5\n"].into_iter().flat_map(resaved)
    {
        sandbox.write("q.csv", bytes);
        assert_eq!(history(&sandbox, &[&inflow("\"q.csv\"")]), clean);
    }
}

/// What `icfd mesh` makes of a file.
fn describe(bytes: &[u8]) -> serde_json::Value {
    let sandbox = Sandbox::new(r#"{"mesh": {"file": "mesh"}}"#);
    sandbox.write("mesh", bytes);
    sandbox.expect(0, "mesh .", &[]);
    let mut mesh = sandbox.json("results/mesh.json");
    mesh["seconds"].take();
    mesh
}

#[test]
fn a_mesh_may_be_saved_in_any_encoding() {
    for (name, comment) in
        [("text22.msh", "$Comments\nÉ\n$EndComments\n"), ("text41.msh", ""), ("vtk-text.vtu", "<!-- É -->")]
    {
        let text = std::fs::read_to_string(project("tests/fixtures/meshes").join(name)).unwrap();
        let clean = describe(text.as_bytes());
        resaved(&format!("{comment}{text}"))
            .iter()
            .for_each(|bytes| assert_eq!(describe(bytes), clean, "{name}"));
    }
}

#[test]
fn every_format_gives_the_same_duct() {
    assert_eq!(mesh_fixtures().len(), 13);
    for path in mesh_fixtures() {
        let mesh = describe(&std::fs::read(&path).unwrap());
        // Eight hexahedra and ten prisms.
        assert_eq!((&mesh["nodes"], &mesh["elements"]), (&36.into(), &78.into()), "{path:?}");
        assert_near(&mesh["volume"], 2.0, 1e-12);
        // VTU files from other programs carry the numbers of the groups, but not their names.
        let left = if path.extension().unwrap() == "msh" { "left end" } else { "11" };
        for (name, area) in [(left, 1.0), ("12", 1.0), ("default", 8.0)] {
            let boundary =
                mesh["boundaries"].as_array().unwrap().iter().find(|boundary| boundary["name"] == name);
            assert_near(&boundary.unwrap_or_else(|| panic!("{path:?} lacks {name}"))["area"], area, 1e-12);
        }
    }
}

#[test]
fn a_group_inside_another_inherits_its_condition() {
    let sandbox = Sandbox::new(CHANNEL);
    sandbox.write(
        "square.msh",
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n1 1 \"all round\"\n1 2 \"floor\"\n$EndPhysicalNames\n\
         $Nodes\n4\n10 0 0 0\n20 2 0 0\n30 2 1 0\n40 0 1 0\n$EndNodes\n$Elements\n7\n1 1 1 1 10 20\n2 1 1 1 20 30\n\
         3 1 1 1 30 40\n4 1 1 1 40 10\n5 1 1 2 10 20\n6 2 0 10 20 30\n7 2 0 10 40 30\n$EndElements\n",
    );
    let mesh = r#"mesh={"file": "square.msh", "refine": 2, "scale": 2}"#;
    history(
        &sandbox,
        &[mesh, r#"boundaries={"all round": {"type": "wall"}}"#, "gravity=[0, -1]", "output.forces.floor={}"],
    );
    // The pressure has a mean of zero, so it is 1 on a floor of length 4.
    assert_near(&sandbox.json("results/summary.json")["quantities"]["floor.fy"]["final"], -4.0, 1e-9);
}
