-- The board is one slot, so that a post, its indexes and its notifications change together.
local slot = {}

function slot.key(...) return KEYS[1] .. ':' .. table.concat({...}, ':') end

-- A rising number, which scores the members of sorted sets in the order of their creation.
function slot.next_in_order() return redis.call('INCR', slot.key('order')) end

-- A UUID derived from `seed`, since a script has no source of randomness.
function slot.uuid(seed)
  local hex = redis.sha1hex(seed)
  return string.format('%s-%s-4%s-8%s-%s',
    hex:sub(1, 8), hex:sub(9, 12), hex:sub(13, 15), hex:sub(16, 18), hex:sub(19, 30))
end

return slot
