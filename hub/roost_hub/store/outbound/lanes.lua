-- A lane is a list of deliveries that are made in order.
local blobs = require('store.blobs')

local lanes = {
  due = KEYS[1] .. ':due', -- The lanes, scored by when their first delivery may be tried.
  attempts = KEYS[1] .. ':attempts', -- For each lane, how often its first delivery was tried.
  bodies = KEYS[1] .. ':bodies', -- The blobs that hold large bodies, by their delivery's SHA-1.
}

function lanes.key_of(lane) return KEYS[1] .. ':lane:' .. lane end

function lanes.drop_body(delivery)
  local field = redis.sha1hex(delivery)
  local blob_id = redis.call('HGET', lanes.bodies, field)
  if not blob_id then return end
  redis.call('HDEL', lanes.bodies, field)
  blobs.drop(blob_id)
end

return lanes
