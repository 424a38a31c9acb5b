//! What cannot run is named, with its place.

use icfd::{Case, Deck, ErrorKind, Simulation};

use crate::model::{CHANNEL, Folder, NONE, SURFACE};

fn refusal(folder: &Folder) -> String {
    let error = folder.load(NONE).and_then(|case| Simulation::new(&case)).err().expect("the deck is refused");
    assert_eq!(error.kind(), ErrorKind::Input);
    error.to_string()
}

#[test]
fn all_that_is_unsupported_is_named_at_once_and_can_be_ignored() {
    let cards = "*ICFD_MODEL_NONNEWT\n1,2\n*ICFD_CONTROL_TURBULENCE\n5\n*ICFD_BOUNDARY_PRESCRIBED_VEL\n1,2,1,2,,,1.5,0.5\n\
        *CONTACT_AUTOMATIC_SINGLE_SURFACE\n*LOAD_BODY_X\n2,1,0,0,0,0,0,7";
    let folder = Folder::new(&CHANNEL.replace("*END", cards).replace("&viscosity\n", "&viscosity\n\n1\n"));
    let text = refusal(&folder);
    let expected = [
        "main.k:18:1-10: *ICFD_MAT, nnmoid = 1",
        "main.k:62: *ICFD_MODEL_NONNEWT is not supported",
        "main.k:65:1-10: *ICFD_CONTROL_TURBULENCE, tmod = 5",
        "main.k:67:11-13: *ICFD_BOUNDARY_PRESCRIBED_VEL, death = 1.5",
        "birth = 0.5",
        "main.k:68: *CONTACT_AUTOMATIC_SINGLE_SURFACE",
        "*LOAD_BODY_X, extra = 7",
    ];
    assert!(expected.iter().all(|line| text.contains(line)) && text.contains("7 reasons"), "{text}");
    let advice: Vec<_> = text.split("--ignore").skip(1).collect();
    let case = Case::from_deck(&Deck::read(folder.path("main.k"), &advice).unwrap(), NONE).unwrap();
    assert_eq!(Simulation::new(&case).unwrap().warnings().len(), 7);
}

#[test]
fn each_fault_names_its_file_line_and_columns() {
    let cases = [
        (("channel-surface.k", "chanel.k"), "is missing", "main.k:6:1-8"),
        (("channel-surface.k", "./main.k"), "loop", "main.k:6:1-8"),
        (("      0.05", "      soon"), "field dt: expected a number, but found \"soon\"", "main.k:13:11-20"),
        (("    &t_end      0.05", "4 0.05"), "within its columns", "main.k:13:1-10"),
        (("    &speed", "     &sped"), "did you mean \"SPEED\"", "main.k:36:41-50"),
        (("         2         2", "         2         8"), "lcid = 8: no curve", "main.k:39:11-20"),
        (
            ("NONSLIP\n         3", "NONSLIP\n         6"),
            "pid = 6: the part is not defined",
            "main.k:41:1-10",
        ),
        (
            ("        10         1         1", "        10         1         4"),
            "no *ICFD_MAT",
            "main.k:29:21-30",
        ),
        (("1\n         1         2         3", "1\n1,2,3,44"), "part 44 is not defined", "main.k:55:7-8"),
        (("       0.1 ", "       7.1 "), "time goes back", "main.k:42"),
        (("2.0/viscosity", "2.0/(viscosity"), "expected \")\"", "main.k:10:1-10"),
        (("*ICFD_SECTION", "*ICFD_SECTON"), "did you mean *ICFD_SECTION", "main.k:32"),
        (("1\n         1         2         3", "1\n1,3,"), "no *MESH_VOLUME lists", "main.k:39:1-10"),
        (("*END", "*ICFD_DATABASE_POINTOUT\n1\n1,9,9"), "outside", "main.k:62"),
        (("*END", "*DEFINE_CURVE_FUNCTION\n2\nTIME"), "defined at", "main.k:61:1-10"),
        (("*END", "*MESH_SURFACE_ELEMENT\n1,3,1,777"), "node 777", "main.k:61"),
        (("*END", "*DEFINE_CURVE_FUNCTION\n5\nLC5\n*LOAD_BODY_X\n5"), "refers to itself", "main.k:60"),
        (("*END", "*DEFINE_FUNCTION\n5\nf(x,y,z,vx)=vx\n*LOAD_BODY_X\n5"), "uses \"vx\"", "main.k:60"),
    ];
    for ((old, new), message, place) in cases {
        let text = refusal(&Folder::new(&CHANNEL.replacen(old, new, 1)));
        assert!(text.contains(message) && text.contains(place), "{text}\nlacks {message} or {place}");
    }
}

#[test]
fn an_incomplete_deck_is_told_all_that_it_lacks() {
    let text = refusal(&Folder::new(SURFACE));
    assert!(
        ["end time", "*ICFD_MAT", "*MESH_VOLUME", "*ICFD_PART_VOL"].iter().all(|lack| text.contains(lack)),
        "{text}"
    );
    assert!(refusal(&Folder::new("$ nothing")).contains("no keyword"));
}

/// Every keyword of the reference, with random fields, and random damage to the channel.
#[test]
fn no_deck_panics() {
    let page = Deck::reference();
    let names = page.lines().filter_map(|line| line.strip_prefix("| `*")?.split('`').next());
    let names: Vec<_> = names.filter(|name| !name.starts_with("INCLUDE")).collect();
    let values = ["", "", "0", "1", "1", "1", "2", "2", "3", "3", "4", "10", "-1", "0.5", "1e300"];
    let (folder, mut random, mut accepted) = (Folder::new(""), fastrand::Rng::with_seed(1), 0);
    for round in 0..4000 {
        let mut deck = CHANNEL.replace("*END", "").into_bytes();
        if round % 4 == 0 {
            let at = random.usize(..deck.len());
            deck.splice(at..deck.len().min(at + random.usize(..9)), random.choice(*b"*,&$\n 9-\xe9("));
        }
        for _ in 0..random.usize(..4) {
            deck.extend(format!("*{}\n", random.choice(&names).unwrap()).bytes());
            for _ in 0..random.usize(1..3) {
                let fields = Vec::from_iter((0..random.usize(1..7)).map(|_| random.choice(values).unwrap()));
                deck.extend((fields.join(",") + "\n").bytes());
            }
        }
        folder.write("main.k", deck);
        accepted += usize::from(folder.load(NONE).is_ok());
    }
    assert!((1000..3500).contains(&accepted), "{accepted}");
}
