-- The agent's node asks after an open call that it has not seen.
--include agents/slot
--include calls/progress
local id, own_conn = ARGV[1], ARGV[2]
local conn, instance = unpack(redis.call('HMGET', presence, 'conn', 'instance'))

if conn == own_conn and redis.call('ZSCORE', open_calls, id) then
  local call, given_to = progress(id)
  -- Either mismatch means that a failover has undone the call's ending.
  if given_to ~= instance then
    end_call(id, AGENT_GONE, 0)
  elseif call.seq > 0 then
    end_call(id, DATA_LOST, 0)
  else
    result.call = call
  end
end
return cjson.encode(result)
