from hypothesis import given
from hypothesis import strategies as st

from vetowatch_worker.shard.directory import Directory

NAMES = st.lists(st.sampled_from([b"a", b"b", b"\0", b"\xff"]), min_size=1, max_size=4).map(b"".join)


@given(st.lists(st.lists(st.tuples(NAMES, st.none() | st.integers(0, 2**40)), max_size=30), max_size=12))
def test_it_finds_what_the_dict_holds_through_any_changes(rounds):
    handles, asked = {}, [None, b""]
    directory = Directory(handles)
    for changes in rounds:
        for name, handle in changes:
            handles.pop(name, None) if handle is None else handles.update({name: handle})
            directory.note(name)
            asked += [name, name + b"a", name[1:]]
        assert directory.find(asked).tolist() == [handles.get(name, -1) for name in asked]
