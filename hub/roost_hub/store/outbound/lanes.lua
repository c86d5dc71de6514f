-- A lane is a list of deliveries made in order. `due` says when each lane's first may be tried.
--include store/old_clock
local due, attempts = KEYS[1] .. ':due', KEYS[1] .. ':attempts'
local function lane_key(lane) return KEYS[1] .. ':lane:' .. lane end
