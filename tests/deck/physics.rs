//! Each kind of physics, from a deck, against an exact solution or a benchmark.

use serde_json::json;

use crate::model::{CHANNEL, Folder, Model, NONE, assert_near};

const STEADY: &str = "*ICFD_CONTROL_GENERAL; 1";
const SHELLS: [&str; 2] = ["NODE", "ELEMENT_SHELL"];

#[test]
fn the_channel_has_the_pressure_drop_of_poiseuille() {
    let cards = "*LSO_POINT_SET\n4\n0.5,0.5\n1.5,0.5\n*LSO_POINT_SET\n5,2\n0.1,0.5\n*LSO_TIME_SEQUENCE\nICFD\n1,,,,3\n7\n\
        *LSO_ID_SET\n6,SURF_PARTS,ICFD\n2\n*LSO_DOMAIN\nSURFACE_ELEMENT\nICFD\n7,6,3,max\nx_velocity";
    let flow = Folder::channel(cards).solve(&["mesh.refine=2", "time.end=3.2"]);
    assert_near(&flow, "2.flow", 2.0 / 3.0, 2e-3);
    assert_near(&flow, "1.pressure", 8.0, 0.04);
    assert_near(&flow, "lso_4_2.p", 2.0, 0.01);
    assert_near(&flow, "max_u_2", 1.0, 5e-3);
    assert_near(&flow, "3.fx", 8.0, 0.04);
    assert!(
        flow.statistics("lso_4_1.u").unwrap().min.unwrap() > 0.99
            && flow.quantity("lso_5_1.x").unwrap() > 1.9
    );
}

#[test]
fn the_cylinder_of_schaefer_and_turek_has_its_drag() {
    let cards = "*ICFD_MAT; 1,1,1,1e-3; *ICFD_PART_VOL; 9,1,1; 1,2,3,4; *MESH_VOLUME; 1; 1,2,3,4; *MESH_BL; 4,1
        *ICFD_BOUNDARY_PRESCRIBED_VEL; 1,4,1,3; *DEFINE_FUNCTION; 3; f(x,y,z,vx,vy,vz,temp,pres,time)=1.2*y*(0.41-y)/0.41**2
        *ICFD_BOUNDARY_PRESCRIBED_PRE; 2,2; *ICFD_BOUNDARY_NONSLIP; 3; 4; *ICFD_DATABASE_DRAG; 4
        *MESH_SIZE_SHAPE; box; 0.008,0.1,0.1,0,0.5,0.3,0; *ICFD_DATABASE_POINTOUT; 1; 1,0.15,0.2; 2,0.25,0.2";
    let model = Model::new(STEADY).with(cards).rectangle([1, 2, 3, 3], [2.2, 0.41], 0.0125);
    let flow = model
        .circle(4, [0.2, 0.2], 0.05, 160)
        .folder()
        .solve(&[r#"output.derived.drop="point_1_1.p - point_1_2.p""#]);
    assert_near(&flow, "4.fx", 5.57953523384 / 500.0, 0.003 * 5.58 / 500.0);
    assert_near(&flow, "drop", 0.11752016697, 0.005 * 0.1175);
}

#[test]
fn a_given_volume_mesh_holds_a_periodic_flow() {
    let cards = "*ICFD_MAT; 1,1,1,1; *ICFD_PART_VOL; 9,1,1; 1,2,3,4; *ICFD_BOUNDARY_PERIODIC; 1,2,2,1
        *ICFD_BOUNDARY_NONSLIP; 3; *ICFD_BOUNDARY_PRESCRIBED_VEL; 4,2,1,2; *ICFD_DATABASE_POINTOUT; 1; 1,1,1";
    let volume = ["MESH_VOLUME_NODE", "MESH_VOLUME_ELEMENT"];
    let model = Model::new(STEADY).with(cards).grid(volume, 9, &[16, 8], |[u, v, _]| [2.0 * u, v, 0.0]);
    let flow = model.rectangle([1, 2, 3, 4], [2.0, 1.0], 0.125).folder().solve(NONE);
    assert_eq!(flow.points().len(), 17 * 9);
    assert_near(&flow, "point_1_1.u", 0.25, 2e-3);
}

#[test]
fn a_turning_cylinder_feels_the_torque_of_couette() {
    let cards =
        "*ICFD_MAT; 1,1,1,1; *ICFD_PART_VOL; 9,1,1; 1,2; *MESH_VOLUME; 1; 1,2; *ICFD_BOUNDARY_NONSLIP; 2
        *ICFD_BOUNDARY_PRESCRIBED_VEL; 1,3,2,1,0.5,7; *ICFD_DEFINE_POINT; 7,3,1; *ICFD_DATABASE_DRAG; 1,7";
    let model =
        Model::new(STEADY).with(cards).circle(1, [3.0, 1.0], 1.0, 100).circle(2, [3.0, 1.0], 2.0, 150);
    assert_near(&model.folder().solve(NONE), "1.mz", -2.0 * std::f64::consts::PI * 4.0 / 3.0, 0.04);
}

#[test]
fn an_embedded_shell_parts_the_pressure() {
    let cards = "*MESH_EMBEDSHELL\n1\n4\n*ICFD_DATABASE_DRAG\n4\n*ICFD_DATABASE_POINTOUT\n1\n1,0.999,0.5\n2,1.001,0.5\n\
        *MESH_NODE\n101,1,0.3\n102,1,0.4\n103,1,0.5\n104,1,0.6\n*MESH_ELEMENT\n1,4,101,102\n2,4,102,103\n3,4,103,104";
    let flow = Folder::channel(cards).solve(NONE);
    let jump = flow.quantity("point_1_1.p").unwrap() - flow.quantity("point_1_2.p").unwrap();
    assert!(jump > 8.0 && flow.quantity("4.fx").unwrap() > 0.2 * jump, "{jump}");
}

#[test]
fn volumes_and_shapes_give_the_liquid_that_rests_in_a_tank() {
    let tank = |cards| {
        let common = "*ICFD_CONTROL_TIME; 0.2,0.02; *ICFD_MAT; 1,1,1000,1e-3; *ICFD_MAT; 2,0; *ICFD_MAT; 3,1,500,1e-3
            *MESH_VOLUME; 1; 1,2; *MESH_INTERF; 1; 3; *ICFD_BOUNDARY_FREESLIP; 1; 2; *LOAD_BODY_Y; 1,10; *ICFD_DATABASE_DRAG; 1";
        let model = Model::new(common).with(cards).path(3, &[[0.0, 0.4], [1.0, 0.4]], 0.1);
        let model = model.path(1, &[[0.0, 0.4], [0.0, 0.0], [1.0, 0.0], [1.0, 0.4]], 0.1);
        model.path(2, &[[0.0, 0.4], [0.0, 1.0], [1.0, 1.0], [1.0, 0.4 + 1e-12]], 0.1).folder().solve(NONE)
    };
    let forms = [
        "*ICFD_PART_VOL; 8,1,2; 2,3; *ICFD_PART_VOL; 9,1,1; 1,3; *ICFD_CONTROL_IMPOSED_MOVE; 0,2",
        "*ICFD_PART_VOL; 8,1,1; 1,2; *ICFD_INITIAL_LEVELSET; 1,0,1,0,0,0.4",
        "*ICFD_PART_VOL; 8,1,1,2; 1,2; *ICFD_INITIAL_LEVELSET; 2,-1,0.4,0,2,2,0,1",
        "*ICFD_PART_VOL; 8,1,3; 2,3; *ICFD_PART_VOL; 9,1,1; 1,3",
    ];
    for (index, flow) in forms.map(tank).iter().enumerate() {
        assert_near(flow, "liquid.volume", 0.4, 1e-9);
        assert_near(flow, "kinetic_energy", 0.0, 1e-13);
        assert_near(flow, "liquid.y", 0.2, 1e-9);
        if index < 3 {
            assert_near(flow, "1.fy", -4000.0, 1e-4);
        }
    }
}

#[test]
fn an_empty_tank_fills_through_an_inlet_of_the_fluids_material() {
    let cards = "*ICFD_CONTROL_TIME; 0.3,0.02; *ICFD_MAT; 1,1,1000,1e-3; *ICFD_MAT; 2,0; *ICFD_PART; 1,1,1; 2,1,2
        *ICFD_PART_VOL; 9,1,2; 1,2; *MESH_VOLUME; 1; 1,2; *ICFD_BOUNDARY_FREESLIP; 2; *ICFD_BOUNDARY_PRESCRIBED_VEL; 1,4,1,1";
    assert_near(
        &Model::new(cards).rectangle([2, 2, 1, 2], [1.0; 2], 0.05).folder().solve(NONE),
        "liquid.volume",
        0.3,
        0.01,
    );
}

#[test]
fn two_fluids_of_one_density_keep_their_own_heat_and_inlets() {
    let cards = "*ICFD_CONTROL_TIME; 0.2,0.02; *ICFD_MAT; 1,1,1,2; 3,4; *ICFD_MAT; 2,1,1,1; 5,6; *ICFD_PART; 1,1,1; 2,1,2
        *ICFD_PART_VOL; 8,1,2; 2,3; *ICFD_PART_VOL; 9,1,1; 1,3; *MESH_VOLUME; 1; 1,2; *MESH_INTERF; 1; 3
        *ICFD_BOUNDARY_PRESCRIBED_VEL; 1,1,1,1; 2,1,1,1; *ICFD_BOUNDARY_PRESCRIBED_TEMP; 1,1";
    let case = Model::new(cards)
        .path(1, &[[0.0, 0.4], [0.0, 0.0], [1.0, 0.0], [1.0, 0.4]], 0.2)
        .path(2, &[[0.0, 0.4], [0.0, 1.0], [1.0, 1.0], [1.0, 0.4]], 0.2)
        .path(3, &[[0.0, 0.4], [1.0, 0.4]], 0.2)
        .folder()
        .imported()
        .0;
    let second = json!({"density": 1, "viscosity": 1, "heat_capacity": 5, "conductivity": 6});
    assert_eq!(case["free_surface"]["second_fluid"], second);
    assert_eq!(["1", "2"].map(|part| &case["boundaries"][part]["phi"]), [&json!(1), &json!(-1)]);
}

const STILL: &str = "*ICFD_MAT; 1,1,1,1; 1,2; *ICFD_PART_VOL; 9,1,1; 1,2,3; *MESH_VOLUME; 1; 1,2,3
    *ICFD_BOUNDARY_NONSLIP; 1; 2; 3; *ICFD_BOUNDARY_PRESCRIBED_TEMP; 1,1,10";

#[test]
fn heat_comes_from_sources_and_leaves_by_convection() {
    let heated = |cards| {
        Model::new(STEADY)
            .with(STILL)
            .with(cards)
            .rectangle([1, 2, 3, 3], [1.0, 1.0], 0.1)
            .folder()
            .solve(NONE)
    };
    assert_near(&heated("*ICFD_BOUNDARY_CONVECTION_TEMP; 2,1,2,1,4"), "2.temperature", 7.0, 1e-3);
    let source = "*ICFD_BOUNDARY_FLUX_TEMP; 2,1,3; *ICFD_DEFINE_HEATSOURCE; 1,1,1,,1,2
        *ICFD_DEFINE_POINT; 1,-1,-1; *ICFD_DEFINE_POINT; 2,2,2";
    assert_near(&heated(source), "1.heat", -4.0, 1e-3);
}

#[test]
fn a_thermal_solid_with_another_mesh_conducts_in_series() {
    let slab = "*ICFD_BOUNDARY_CONJ_HEAT; 2; *PART; slab; 5,1,1,,,,,7; *MAT_THERMAL_ISOTROPIC; 7,1; 1,0.25
        *BOUNDARY_TEMPERATURE_SET; 1,0,0.0001; *SET_NODE_LIST_GENERATE; 1";
    // The first nodes of a grid lie on its far side. The fluid's resistance is 1/2, and the slab's 2.
    let start = |nodes: usize| Model::new(STEADY).with(STILL).with(slab).with(&format!("1,{nodes}"));
    let plane = start(4).grid(SHELLS, 5, &[3, 2], |[u, v, _]| [1.5 - 0.5 * v, u, 0.0]).rectangle(
        [1, 2, 3, 3],
        [1.0, 1.0],
        0.1,
    );
    let space = |cuts: usize| {
        let brick = |[u, v, w]: [f64; 3]| [1.5 - 0.5 * w, u, v];
        start((cuts + 1).pow(2))
            .grid(["NODE", "ELEMENT_SOLID"], 5, &[cuts, cuts, 2], brick)
            .cube([1, 2, 3, 3, 3, 3], 5)
    };
    for model in [plane, space(2), space(8)] {
        assert_near(&model.folder().solve(NONE), "1.heat", 4.0, 2e-3);
    }
}

#[test]
fn an_immersed_solid_that_cannot_move_gives_off_its_source() {
    let cards =
        "*ICFD_BOUNDARY_CONJ_HEAT; 3; *ICFD_BOUNDARY_FSI; 3; *PART; chip; 5,1,1,,,,,7; *MAT_RIGID; 1,2; 1,7,7
        *MAT_THERMAL_ISOTROPIC; 7,0,0,50; 1,9";
    let model = Model::new(STEADY).with(STILL).with(cards).rectangle([1, 2, 2, 2], [1.0; 2], 0.1);
    let model = model.path(3, &[[0.4, 0.4], [0.6, 0.4], [0.6, 0.6], [0.4, 0.6], [0.4, 0.4]], 0.05);
    let model = model.grid(SHELLS, 5, &[3, 3], |[u, v, _]| [0.4 + 0.2 * u, 0.4 + 0.2 * v, 0.0]);
    assert_near(&model.folder().solve(NONE), "1.heat", -2.0, 1e-3);
}

#[test]
fn turbulence_has_its_model_its_constants_and_its_inlet() {
    let thin = CHANNEL
        .replace("1.0&viscosity", "1.0      1e-5")
        .replace("         3         1    &", "         1         1    &");
    let deck =
        |cards: &str| Folder::new(&thin.replace("*END", &format!("*ICFD_CONTROL_TURBULENCE\n{cards}")));
    let inlet =
        "*ICFD_BOUNDARY_PRESCRIBED_TURBULENCE\n1,1,1,1\n1,3,0,1\n*ICFD_INITIAL_TURBULENCE\n0,,,0.01,2";
    let standard = deck("1,1,1,0.001\n1.4,1.9,1.2,1.1,0.08,-1");
    let case = standard.imported().0;
    let constants = json!({"model": "k-epsilon", "c1": 1.4, "c2": 1.9, "sigma_epsilon": 1.2, "sigma_k": 1.1, "c_mu": 0.08});
    assert_eq!((&case["turbulence"], &case["boundaries"]["3"]["roughness"]), (&constants, &json!(0.001)));
    let sst = deck(&format!("4,3\n1.44,0.072,2,2,0.09,-1\n0.31,0.0828,2,2,0.875\n{inlet}"));
    assert_eq!(sst.imported().0["initial"], json!({"k": 0.01, "epsilon": 2.0 * 0.01 * 0.09}));
    for folder in [standard, sst, deck("2"), deck("3\n0.3")] {
        assert!(folder.solve(&["time.end=0.5"]).quantity("3.yplus").unwrap() > 10.0);
    }
}
