local slot = require('agents.slot')
local calls = require('calls.call')
local _, args = ...

local id, ending = args.request_id, args.ending
local node, conn = unpack(redis.call('HMGET', slot.presence, 'node', 'conn'))
local logged, ended = unpack(redis.call('HMGET', calls.key(id), 'seq', 'ended'))
logged = tonumber(logged)

if args.conn < (tonumber(conn) or 0) then
  -- A fenced writer adds no chunks, but a cancel or a timeout holds whoever decided on it.
  if ending and ending.number == 0 then calls.end_call(id, ending) end
  return slot.result({status = 'fenced', node = node or ''})
end
if ended or not logged then return slot.result({status = 'ended'}) end
if args.first > logged + 1 then
  calls.end_call(id, calls.DATA_LOST)
  return slot.result({status = 'ended'})
end

if args.last > logged then
  -- An entry's id is the number of its last chunk. After a repeat, entries may overlap.
  redis.call('XADD', calls.log_key(id), args.last .. '-0', 'chunks', args.chunks)
  redis.call('HSET', calls.key(id), 'seq', args.last, 'size', args.size, 'held', args.held)
end
if ending then calls.end_call(id, ending) end
return slot.result({status = 'written'})
