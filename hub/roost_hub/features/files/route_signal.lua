local instances = require('agents.instances')
local affinity = require('calls.affinity')
local capacity = require('calls.capacity')
local _, args = ...

local function choose()
  local is_live, open, draining = {}, {}, {}
  for _, id in ipairs(args.live_ids) do
    local instance = instances.find(id)
    if instance then
      is_live[id] = true
      table.insert(instance.draining and draining or open, instance)
    end
  end
  local preferred = args.session_id and affinity.required(args.session_id)
    or args.upload_partition and affinity.for_upload(args.upload_partition)
  if preferred and is_live[preferred.id] then return preferred end
  return capacity.least_loaded(open) or draining[1]
end

-- A transfer stays with its replica. The only way out is for a new upload to use its id again.
local known = not args.upload_partition and affinity.of_transfer(args.transfer_id)
if known and not args.session_id then return {instance_id = known} end

local instance = choose()
if not instance then return {} end
affinity.note_transfer(instance, args.transfer_id)
if args.upload_partition then affinity.note_upload(instance, args.upload_partition) end
return {instance_id = instance.id}
