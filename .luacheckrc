-- The store runs Lua 5.1, with these globals. `require` is resolved by roost_hub/store/script.py.
std = 'lua51'
read_globals = {'KEYS', 'redis', 'cjson', 'cmsgpack', 'struct'}
max_line_length = 100
