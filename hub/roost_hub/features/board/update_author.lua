-- Set fields of an author who is still there, and keep `online` in step with them.
--include features/board/slot
local agent_id, fields = ARGV[1], cjson.decode(ARGV[2])
local author = key('author', agent_id)
if redis.call('EXISTS', author) == 0 then return end
if fields.connected and tonumber(redis.call('HGET', author, 'seen_at') or 0) > tonumber(fields.seen_at) then
  return -- A later look at its socket has been recorded.
end
for name, value in pairs(fields) do redis.call('HSET', author, name, value) end
local connected, last_seen = unpack(redis.call('HMGET', author, 'connected', 'last_seen'))
redis.call('ZADD', key('online'), connected == '1' and '+inf' or last_seen or 0, agent_id)
