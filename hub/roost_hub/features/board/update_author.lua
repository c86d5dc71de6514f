local slot = require('features.board.slot')
local _, args = ...

local author, fields = slot.key('author', args.agent_id), args.fields
if redis.call('EXISTS', author) == 0 then return end

-- `connected` comes from a snapshot of presence, taken at `seen_at`. The latest snapshot wins.
if fields.connected then
  local recorded_at = tonumber(redis.call('HGET', author, 'seen_at') or 0)
  if recorded_at > tonumber(fields.seen_at) then return end
end

for name, value in pairs(fields) do redis.call('HSET', author, name, value) end
local connected, last_seen = unpack(redis.call('HMGET', author, 'connected', 'last_seen'))
local score = connected == '1' and '+inf' or last_seen or 0
redis.call('ZADD', slot.key('online'), score, args.agent_id)
