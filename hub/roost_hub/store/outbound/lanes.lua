-- A lane is a list of deliveries that are made in order.
local lanes = {
  due = KEYS[1] .. ':due', -- The lanes, scored by when their first delivery may be tried.
  attempts = KEYS[1] .. ':attempts', -- For each lane, how often its first delivery was tried.
}

function lanes.key_of(lane) return KEYS[1] .. ':lane:' .. lane end

return lanes
