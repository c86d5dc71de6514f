local stream, args = ...

local entries = {}
for i, entry in ipairs(redis.call('XRANGE', stream, args.first, args.last)) do
  local _, text, _, evidence = unpack(entry[2])
  entries[i] = {text = text, evidence = args.with_evidence and evidence or nil}
end
return {entries = entries}
