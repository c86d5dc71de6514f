local backlog, args = ...

local function record(agent_id, count)
  local change = count - (tonumber(redis.call('HGET', backlog, agent_id)) or 0)
  if change == 0 then return end
  if redis.call('HINCRBY', backlog, 'total', change) == 0 then
    redis.call('HDEL', backlog, 'total')
  end
  if count > 0 then
    redis.call('HSET', backlog, agent_id, count)
  else
    redis.call('HDEL', backlog, agent_id)
  end
end

for agent_id, count in pairs(args.counts) do
  local counted_at = backlog .. ':at:' .. agent_id
  if count.at_us > (tonumber(redis.call('GET', counted_at)) or 0) then
    redis.call('SET', counted_at, count.at_us, 'EX', 60)
    record(agent_id, count.pending)
  end
end
