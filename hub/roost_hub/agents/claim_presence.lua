-- A login: take over the agent's presence, and sort out the calls that the last socket left.
--include agents/presence
--include calls/progress
local fields, still_held = ARGV[1], {}
for _, id in ipairs(cjson.decode(ARGV[2])) do still_held[id] = true end

-- A login that was held up must not evict the one that its own process made after giving up on it.
local instance, attempt = cjson.decode(fields).instance, cjson.decode(fields).attempt
local last_instance, last_attempt = unpack(redis.call('HMGET', presence, 'instance', 'attempt'))
if instance == last_instance and attempt > 0 and attempt < tonumber(last_attempt) then
  return cjson.encode(result)
end
if redis.call('EXISTS', deleted, revoked) > 0 then return cjson.encode(result) end

result.conn = math.max(now, conn + 1)
result.previous_node = node
result.calls = {}
go_online(fields, result.conn)

for order, id in ipairs(redis.call('ZRANGE', open_calls, 0, -1)) do
  local call, given_to = progress(id)
  if given_to ~= instance then
    end_call(id, AGENT_GONE, 0)
  elseif call.seq > 0 and not still_held[id] then
    end_call(id, DATA_LOST, 0)
  else
    call.order = order
    result.calls[id] = call
  end
end
return cjson.encode(result)
